//! SFTP connections that end around the answer to CLOSE.

use super::{Sftp, TestSite, new_site};
use crate::message::Failure;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
};

#[derive(Clone, Copy, PartialEq)]
enum Cut {
    /// Once the client's next request has gone through, in good order.
    AfterRequest,
    /// With the answer to it unread.
    BeforeAnswer,
    /// At once, in good order.
    Now,
}

/// Logs on through a relay that can be told when to cut the connection.
fn through_relay(site: &TestSite) -> (Sftp, mpsc::UnboundedSender<Cut>) {
    let listener = site.runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let (address, target) = (listener.local_addr().unwrap(), *site.running().addresses.last().unwrap());
    let (tell, mut told) = mpsc::unbounded_channel();
    site.runtime.spawn(async move {
        let (mut client, mut server) = (listener.accept().await.unwrap().0, TcpStream::connect(target).await.unwrap());
        let (mut up, mut down) = ([0; 8192], [0; 8192]);
        let cut = loop {
            tokio::select! {
                biased;
                Some(cut) = told.recv() => break cut,
                Ok(count @ 1..) = client.read(&mut up) => match told.try_recv() {
                    Ok(cut) => return finish(server, &up[..count], cut).await,
                    Err(_) => server.write_all(&up[..count]).await.unwrap(),
                },
                Ok(count @ 1..) = server.read(&mut down) => client.write_all(&down[..count]).await.unwrap(),
            }
        };
        if cut != Cut::Now {
            let count = client.read(&mut up).await.unwrap();
            finish(server, &up[..count], cut).await;
        }
    });
    (Sftp::at(site, address, Default::default()), tell)
}

async fn finish(mut server: TcpStream, request: &[u8], cut: Cut) {
    server.write_all(request).await.unwrap();
    if cut == Cut::BeforeAnswer {
        server.peek(&mut [0]).await.unwrap();
    }
}

#[test]
fn a_connection_that_ends_before_the_answer_to_close_is_read_names_the_batch() {
    for (uploads, warning, failure) in [(true, "RST122W", Failure::UNCONFIRMED), (false, "RST123W", Failure::IN_DOUBT)]
    {
        for cut in [Cut::AfterRequest, Cut::BeforeAnswer, Cut::Now] {
            let site = new_site("");
            let (client, relay) = through_relay(&site);
            let handle = if uploads {
                client.write("pay", b"1")
            } else {
                site.add("ACME", "pay", b"1");
                client.open("pay").inspect(|handle| assert!(client.read(handle, 0..1).is_some())).unwrap()
            };
            if cut == Cut::Now {
                assert!(client.close(&handle));
                relay.send(cut).unwrap();
                assert_eq!((site.failures_of_session(), site.said(warning)), (vec![], 0));
            } else {
                relay.send(cut).unwrap();
                assert!(!client.close(&handle));
                assert_eq!((site.failures_of_session(), site.said(warning)), (vec![failure], 1));
            }
        }
    }
}
