//! A partner's FTP server whose every answer a test can replace.

use super::client::Wire;
use parking_lot::Mutex;
use std::{
    collections::BTreeMap,
    io::Write,
    net::{TcpListener, TcpStream},
    sync::Arc,
};

#[derive(Default)]
pub struct Shelf {
    /// Each file's content and time.
    pub files: BTreeMap<String, (Vec<u8>, u32)>,
    pub commands: Vec<String>,
}

pub struct Scripted {
    pub port: u16,
    pub shelf: Arc<Mutex<Shelf>>,
}

pub struct Call {
    pub control: Wire,
    pub shelf: Arc<Mutex<Shelf>>,
    data: TcpListener,
    rename_from: String,
}

impl Call {
    pub fn say(&mut self, reply: &str) {
        let _ = self.control.write_all(format!("{reply}\r\n").as_bytes());
    }

    pub fn data_port(&self) -> u16 {
        self.data.local_addr().unwrap().port()
    }

    pub fn data(&mut self) -> Wire {
        self.say("150 Here it comes.");
        Wire::new(self.data.accept().unwrap().0)
    }

    fn send(&mut self, bytes: &[u8]) -> String {
        let _ = self.data().write_all(bytes);
        "226 Sent.".into()
    }

    fn ordinary(&mut self, verb: &str, name: &str) -> String {
        let file = self.shelf.lock().files.get(name).cloned();
        match (verb, file) {
            ("USER", _) => "331 Password?".into(),
            ("AUTH", _) => "502 No TLS.".into(),
            ("PWD", _) => "257 \"/\"".into(),
            ("PASV", _) => {
                self.data = TcpListener::bind("127.0.0.1:0").unwrap();
                format!("227 (127,0,0,1,{},{})", self.data_port() >> 8, self.data_port() & 255)
            }
            ("NLST", _) => {
                let listing = String::from_iter(self.shelf.lock().files.keys().map(|name| format!("{name}\r\n")));
                self.send(listing.as_bytes())
            }
            ("STOR", _) => {
                let Ok(data) = self.data().all() else { return "426 Reset.".into() };
                self.shelf.lock().files.insert(name.into(), (data, 1));
                "226 Stored.".into()
            }
            ("RNTO", _) => {
                let files = &mut self.shelf.lock().files;
                let file = files.remove(&self.rename_from).unwrap();
                files.insert(name.into(), file);
                "250 Renamed.".into()
            }
            ("CWD", Some(_)) | ("SIZE" | "MDTM" | "RETR" | "DELE" | "RNFR", None) => "550 No.".into(),
            ("SIZE", Some((data, _))) => format!("213 {}", data.len()),
            ("MDTM", Some((_, time))) => format!("213 20260101{time:06}"),
            ("RETR", Some((data, _))) => self.send(&data),
            ("DELE", Some(_)) => self.shelf.lock().files.remove(name).map(|_| "250 Deleted.".into()).unwrap(),
            ("RNFR", Some(_)) => {
                self.rename_from = name.into();
                "350 To?".into()
            }
            _ => "200 OK.".into(),
        }
    }
}

impl Scripted {
    pub fn ordinary() -> Self {
        Self::new(|_, _| false)
    }

    /// `quirk` sees each command first, and returns whether it has answered it.
    pub fn new(mut quirk: impl FnMut(&mut Call, &str) -> bool + Send + 'static) -> Self {
        let (listener, shelf) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Shelf>>::default());
        let scripted = Self { port: listener.local_addr().unwrap().port(), shelf: shelf.clone() };
        let mut serve = move |tcp: TcpStream| {
            let data = TcpListener::bind("127.0.0.1:0").unwrap();
            let mut call = Call { control: Wire::new(tcp), shelf: shelf.clone(), data, rename_from: String::new() };
            call.say("220 Scripted.");
            while let Some(line) = call.control.line().strip_suffix("\r\n") {
                shelf.lock().commands.push(line.into());
                if !quirk(&mut call, line) {
                    let (verb, name) = line.split_once(' ').unwrap_or((line, ""));
                    let reply = call.ordinary(verb, name);
                    call.say(&reply);
                }
            }
        };
        std::thread::spawn(move || listener.incoming().for_each(|tcp| serve(tcp.unwrap())));
        scripted
    }

    /// The ODF lines that define this server as a remote.
    pub fn remote(&self, name: &str) -> String {
        format!("NAME={name};TYPE=FTP_SERVER;&IPADDR=127.0.0.1;&PORTNO={};&PASSWORD=hush;SENDPASV=YES", self.port)
    }

    pub fn put(&self, name: &str, data: &str, time: u32) {
        self.shelf.lock().files.insert(name.into(), (data.into(), time));
    }

    /// Each file as `name=content`.
    pub fn files(&self) -> String {
        let file = |(name, (data, _)): (&String, &(Vec<u8>, u32))| format!("{name}={}", String::from_utf8_lossy(data));
        Vec::from_iter(self.shelf.lock().files.iter().map(file)).join(" ")
    }

    pub fn heard(&self, start: &str) -> usize {
        self.shelf.lock().commands.iter().filter(|command| command.starts_with(start)).count()
    }
}
