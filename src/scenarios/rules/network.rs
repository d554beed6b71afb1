//! WEBHOOK and SNMPTRAP, to listeners on loopback.

use super::*;
use crate::tls::{Acceptors, Use};
use aws_lc_rs::hmac;
use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
};

fn hooked(scheme: &str, more: &str) -> (TestSite, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("{scheme}://{}/in?token=hush", listener.local_addr().unwrap());
    let site = on_each_batch(&format!("WEBHOOK URL='{url}',SECRET=file:key,TEXT='got &BID'{more}"), "", &[]);
    site.write("key", b"shared\n");
    store(&mut site.acme(), "pay", b"1");
    (site, listener)
}

fn accept(listener: &TcpListener, mut meanwhile: impl FnMut()) -> TcpStream {
    let mut accepted = None;
    eventually(|| {
        accepted = listener.accept().ok();
        if accepted.is_none() {
            meanwhile();
        }
        accepted.is_some()
    });
    accepted.unwrap().0
}

/// Checks a request's signature, answers it, and returns its body.
fn answer(stream: impl Read + Write, status: &str) -> serde_json::Value {
    let mut stream = BufReader::new(stream);
    let head = Vec::from_iter((&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
    assert_eq!(head[0], "POST /in?token=hush HTTP/1.1");
    let headers = HashMap::<_, _>::from_iter(head.iter().filter_map(|line| line.split_once(": ")));
    let mut body = vec![0; headers["Content-Length"].parse().unwrap()];
    stream.read_exact(&mut body).unwrap();
    let signed = [headers["Restante-Timestamp"].as_bytes(), b".", &body].concat();
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"shared"), &signed);
    let hex = String::from_iter(tag.as_ref().iter().map(|byte| format!("{byte:02x}")));
    assert_eq!(headers["Restante-Signature"], format!("sha256={hex}"));
    stream.get_mut().write_all(format!("HTTP/1.1 {status}\r\nLocation: /other\r\n\r\n").as_bytes()).unwrap();
    serde_json::from_slice(&body).unwrap()
}

#[test]
fn a_webhook_is_signed_and_tried_again_across_a_restart() {
    let (mut site, listener) = hooked("http", ",TIMEOUT=600");
    let first = answer(accept(&listener, || ()), "503 Busy");
    assert_eq!((&first["text"], &first["batch"]["number"]), (&"got pay".into(), &1.into()));
    site.until_said("AGAIN IN 2 SECONDS", 1);
    assert_eq!(answer(accept(&listener, || site.advance(1)), "429 Later"), first);
    site.until_said("AGAIN IN 4 SECONDS", 1);
    site.stop();
    site.start();
    assert_eq!(answer(accept(&listener, || ()), "204 No Content"), first);
    site.settle();
    assert_eq!((site.said("RST067W"), site.said("hush")), (1, 0));
}

#[test]
fn a_webhook_follows_no_redirect_and_does_not_wait_for_ever() {
    let (site, listener) = hooked("http", "");
    answer(accept(&listener, || ()), "307 Elsewhere");
    site.settle();
    assert_eq!(site.said("WEBHOOK FAILED FOR BATCH 0000001: 127.0.0.1 answered 307"), 1);

    let (site, listener) = hooked("http", ",RETRY=0");
    let _silent = accept(&listener, || ());
    site.advance(30);
    site.until_said("did not answer in 30 seconds", 1);
}

#[test]
fn a_webhook_over_tls_needs_a_trusted_certificate() {
    let serve = |by: &TestSite, tcp| {
        let tls = by.running().exchange.settings().tls.clone().unwrap();
        let acceptors = Acceptors::new(&by.environment.site, &tls, false, &by.environment.clock).unwrap();
        rustls::StreamOwned::new(rustls::ServerConnection::new(acceptors.get(Use::Control).usual.clone()).unwrap(), tcp)
    };
    let (site, listener) = hooked("https", ",TIMEOUT=600");
    assert!(serve(&TestSite::new("", ""), accept(&listener, || ())).read(&mut [0]).is_err());
    site.until_said("certificate", 1);
    answer(serve(&site, accept(&listener, || site.advance(1))), "200 OK");
    site.settle();
    assert_eq!(site.said("RST062E"), 0);
}

#[test]
fn a_trap_carries_its_groups_and_text() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_nonblocking(true).unwrap();
    let port = socket.local_addr().unwrap().port();
    let trap =
        format!("SNMPTRAP TEXT='got &BID',IPADDR=127.0.0.1,PORT={port},GROUP1=STATUS,GROUP2=7,OID=1.3.9,COMMUNITY=ops");
    let site = on_each_batch(&trap, "", &[]);
    store(&mut site.acme(), "pay", b"1");
    let mut datagram = vec![0; 1500];
    eventually(|| socket.peek(&mut datagram).is_ok());
    let length = socket.recv(&mut datagram).unwrap();
    assert_eq!(datagram[..11], *[&[0x30, length as u8 - 2][..], b"\x02\x01\x01\x04\x03ops\xA7"].concat());
    let bindings = b"\x06\x04\x2B\x09\x02\x07\x30\x0F\x06\x04\x2B\x09\x03\x01\x04\x07got pay";
    assert!(memchr::memmem::find(&datagram, bindings).is_some());
}

#[test]
fn a_stuck_webhook_holds_up_no_later_batch_and_its_receiver_hears_of_them_in_order() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let hook = format!("WEBHOOK URL='http://{}/in?token=hush',SECRET=file:key", listener.local_addr().unwrap());
    let site = on_each_batch(&format!("FORWARD ID=BANK;{hook},TIMEOUT=600"), "MAXRP=1", &[]);
    site.write("key", b"shared\n");
    let mut client = site.acme();
    ["a", "b", "c", "d"].iter().for_each(|name| store(&mut client, name, b"1"));
    let stuck = accept(&listener, || ());
    site.tick_until(|| site.said("IS FORWARDED") == 4);
    let mut heard = vec![answer(stuck, "200 OK")];
    heard.extend((0..3).map(|_| answer(accept(&listener, || ()), "200 OK")));
    assert_eq!(Vec::from_iter(heard.iter().map(|event| &event["batch"]["name"])), ["a", "b", "c", "d"]);
    site.settle();
}

#[test]
fn what_follows_a_stuck_webhook_keeps_its_order_and_holds_up_no_other_mailbox() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let hook = format!("WEBHOOK URL='http://{}/in?token=hush',SECRET=file:key", listener.local_addr().unwrap());
    let forward = "FORWARD ID=BANK";
    let rules = format!(
        "RULE NAME=H;{hook},TIMEOUT=600;{forward};RULE NAME=F;{forward};SELECT RULE=H,BATCHID='a';SELECT RULE=F,ID=*"
    );
    let mut site = ruled("EOB", &rules, "MAXRP=1");
    site.write("key", b"shared\n");
    site.grant("ACME", "ADD", "OTHER");
    site.start();
    let mut client = site.acme();
    ["a", "b", "\"$$ ID=OTHER BID='c'\""].iter().for_each(|name| store(&mut client, name, b"1"));
    let stuck = accept(&listener, || ());
    site.tick_until(|| site.states().ends_with("OTHER/c:CR BANK/c:AR"));
    answer(stuck, "200 OK");
    site.settle();
    assert!(site.states().ends_with("BANK/c:AR BANK/a:AR BANK/b:AR"), "{}", site.states());
}
