//! A blocking SFTP client that does exactly what a test tells it to, and the tests of SSH itself.

use super::{Files, TestSite, new_site};
use crate::scenarios::PASSWORD;
use russh::{ChannelMsg, Preferred, cipher, client, kex, keys::PublicKeyOrCertificate};
use russh_sftp::{
    client::RawSftpSession,
    protocol::{FileAttributes, OpenFlags},
};
use std::ops::Range;

struct AnyHost;

impl client::Handler for AnyHost {
    type Error = russh::Error;

    async fn check_server_key(&mut self, _: &PublicKeyOrCertificate) -> Result<bool, Self::Error> {
        Ok(true)
    }
}

pub struct Sftp {
    runtime: tokio::runtime::Handle,
    session: RawSftpSession,
    ssh: client::Handle<AnyHost>,
}

impl Sftp {
    pub fn log_on(site: &TestSite) -> Self {
        Self::with(site, client::Config::default())
    }

    fn with(site: &TestSite, config: client::Config) -> Self {
        Self::at(site, *site.running().addresses.last().unwrap(), config)
    }

    pub fn at(site: &TestSite, address: std::net::SocketAddr, config: client::Config) -> Self {
        let runtime = site.runtime.handle().clone();
        site.runtime.block_on(async {
            let config = client::Config { nodelay: true, ..config };
            let mut ssh = client::connect(config.into(), address, AnyHost).await.unwrap();
            assert!(ssh.authenticate_password("ACME", PASSWORD).await.unwrap().success());
            let channel = ssh.channel_open_session().await.unwrap();
            channel.request_subsystem(true, "sftp").await.unwrap();
            let session = RawSftpSession::new(channel.into_stream());
            session.init().await.unwrap();
            Self { runtime, session, ssh }
        })
    }

    fn open_as(&self, path: &str, flags: OpenFlags) -> Option<String> {
        Some(self.runtime.block_on(self.session.open(path, flags, FileAttributes::empty())).ok()?.handle)
    }

    pub fn open(&self, path: &str) -> Option<String> {
        self.open_as(path, OpenFlags::READ)
    }

    pub fn read(&self, handle: &str, bytes: Range<usize>) -> Option<Vec<u8>> {
        let mut data = Vec::new();
        while data.len() < bytes.len() {
            let (at, most) = (bytes.start + data.len(), (bytes.len() - data.len()).min(1 << 15));
            data.extend(self.runtime.block_on(self.session.read(handle, at as u64, most as u32)).ok()?.data);
        }
        Some(data)
    }

    /// Writes a file, and leaves it open.
    pub fn write(&self, path: &str, data: &[u8]) -> String {
        let handle = self.open_as(path, OpenFlags::WRITE | OpenFlags::CREATE).unwrap();
        self.runtime.block_on(self.session.write(&handle, 0, data.into())).unwrap();
        handle
    }

    pub fn close(&self, handle: &str) -> bool {
        self.runtime.block_on(self.session.close(handle)).is_ok()
    }
}

impl Drop for Sftp {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.ssh.disconnect(russh::Disconnect::ByApplication, "", ""));
    }
}

impl Files for Sftp {
    fn store(&mut self, path: &str, data: &[u8]) -> bool {
        self.open_as(path, OpenFlags::WRITE | OpenFlags::CREATE).is_some_and(|handle| {
            self.runtime.block_on(self.session.write(&handle, 0, data.into())).is_ok() && self.close(&handle)
        })
    }

    fn fetch(&mut self, path: &str) -> Option<Vec<u8>> {
        let handle = self.open(path)?;
        let size = self.runtime.block_on(self.session.fstat(&handle)).ok()?.attrs.size?;
        let data = self.read(&handle, 0..size as usize);
        self.close(&handle).then_some(data?)
    }

    fn size(&mut self, path: &str) -> Option<u64> {
        self.runtime.block_on(self.session.stat(path)).ok()?.attrs.size
    }

    fn delete(&mut self, path: &str) -> bool {
        self.runtime.block_on(self.session.remove(path)).is_ok()
    }

    fn rename(&mut self, from: &str, to: &str) -> bool {
        self.runtime.block_on(self.session.rename(from, to)).is_ok()
    }

    fn make_folder(&mut self, path: &str) -> bool {
        self.runtime.block_on(self.session.mkdir(path, FileAttributes::empty())).is_ok()
    }

    fn names(&mut self, path: &str) -> String {
        let (handle, mut names) = (self.runtime.block_on(self.session.opendir(path)).unwrap().handle, Vec::new());
        while let Ok(page) = self.runtime.block_on(self.session.readdir(&handle)) {
            names.extend(page.files.into_iter().map(|file| file.filename));
        }
        assert!(self.close(&handle));
        names.join("|")
    }
}

#[test]
fn a_refused_command_or_shell_ends_its_channel_and_no_other() {
    let site = new_site("");
    let mut client = Sftp::log_on(&site);
    // More than a connection may have open at once.
    for round in 0..12 {
        let refuse = async {
            let (mut channel, mut status) = (client.ssh.channel_open_session().await.unwrap(), None);
            let asked =
                if round % 2 == 0 { channel.exec(false, "id -u").await } else { channel.request_shell(false).await };
            asked.unwrap();
            while let Some(message) = channel.wait().await {
                if let ChannelMsg::ExitStatus { exit_status } = message {
                    status = Some(exit_status);
                }
            }
            status
        };
        let ended =
            site.runtime.block_on(async { tokio::time::timeout(std::time::Duration::from_secs(30), refuse).await });
        assert_eq!(ended, Ok(Some(1)));
    }
    assert!(client.store("pay", b"1"));
}

#[test]
fn a_client_with_only_nist_curves_or_a_2048_bit_group_is_served() {
    let site = new_site("");
    for kex in [kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521, kex::DH_GEX_SHA256] {
        let preferred =
            Preferred { kex: vec![kex].into(), cipher: vec![cipher::AES_128_GCM].into(), ..Preferred::DEFAULT };
        let gex = client::GexParams::new(2048, 2048, 2048).unwrap();
        let mut client = Sftp::with(&site, client::Config { preferred, gex, ..client::Config::default() });
        assert_eq!(client.names("/"), "ACME");
    }
}

#[test]
fn a_caller_with_no_algorithm_in_common_is_named_with_its_offer_once_a_minute() {
    let site = new_site("");
    let call = |preferred| {
        let (config, address) =
            (client::Config { preferred, ..Default::default() }, site.running().addresses.last().copied());
        assert!(site.runtime.block_on(client::connect(config.into(), address.unwrap(), AnyHost)).is_err());
    };
    let old_cipher = || Preferred { cipher: vec![cipher::AES_128_CBC].into(), ..Preferred::DEFAULT };
    call(old_cipher());
    super::eventually(|| site.said("NO CIPHER ALGORITHM IN COMMON WITH THIS SERVER; IT OFFERED: aes128-cbc") == 1);
    call(old_cipher());
    super::eventually(|| site.console("$$LIST FTP").contains(": 0 OF"));
    assert_eq!(site.said("RST107W"), 1);
    site.advance(60);
    call(Preferred { kex: vec![kex::DH_G1_SHA1].into(), ..Preferred::DEFAULT });
    super::eventually(|| site.said("IT OFFERED: diffie-hellman-group1-sha1") == 1);
}

#[test]
fn an_upload_over_a_limit_fails_and_leaves_no_batch() {
    let site = new_site("QUOTA=2K");
    let client = Sftp::log_on(&site);
    let handle = client.write("fits", &[1; 2000]);
    assert!(client.close(&handle));
    let handle = client.write("over", &[2; 48]);
    let more = client.runtime.block_on(client.session.write(&handle, 48, vec![2]));
    assert!(more.unwrap_err().to_string().contains("Exceeded storage allocation"));
    assert_eq!((client.close(&handle), site.states().as_str()), (false, "ACME/fits:C"));
}

#[test]
fn no_earlier_file_passes_for_an_upload_that_was_refused() {
    for name in ["pay", "pay.tmp"] {
        let site = new_site("QUOTA=2K");
        let mut client = Sftp::log_on(&site);
        assert!(client.store(name, &[1; 1500]));
        let (before, handle) = (site.states(), client.write(name, &[2; 100]));
        assert!(client.runtime.block_on(client.session.write(&handle, 100, vec![2; 1400])).is_err());
        assert_eq!((client.close(&handle), client.size(name), client.rename(name, "wages")), (false, None, false));
        assert_eq!(site.states(), before);
        assert!(client.store(name, b"small") && client.size(name) == Some(5));
    }
}
