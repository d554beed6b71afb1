//! The SSH algorithms that we have as a client, by their names in the protocol, best first.

/// The algorithms for one purpose.
pub struct Algorithms {
    pub purpose: &'static str,
    /// Offered to every server.
    pub usual: &'static [&'static str],
    /// Offered only where SSH_ALGORITHMS names them. Each has what is wrong with it.
    pub old: &'static [(&'static str, &'static str)],
}

const SHA_1: &str = "it rests on SHA-1";
const CBC: &str = "SSH's CBC mode can leak parts of the data";

/// It is a usual host key. Only where it is named do we sign our own logon so, unasked.
pub const RSA_WITH_SHA_1: &str = "ssh-rsa";

pub const KEY_EXCHANGES: Algorithms = Algorithms {
    purpose: "key exchange",
    usual: &[
        "mlkem768x25519-sha256",
        "curve25519-sha256",
        "curve25519-sha256@libssh.org",
        "ecdh-sha2-nistp256",
        "ecdh-sha2-nistp384",
        "ecdh-sha2-nistp521",
        "diffie-hellman-group-exchange-sha256",
        "diffie-hellman-group18-sha512",
        "diffie-hellman-group17-sha512",
        "diffie-hellman-group16-sha512",
        "diffie-hellman-group15-sha512",
        "diffie-hellman-group14-sha256",
    ],
    old: &[
        ("diffie-hellman-group14-sha1", SHA_1),
        ("diffie-hellman-group-exchange-sha1", SHA_1),
        ("diffie-hellman-group1-sha1", "its group has only 1,024 bits, and it rests on SHA-1"),
    ],
};

pub const HOST_KEYS: Algorithms = Algorithms {
    purpose: "host key",
    usual: &[
        "ssh-ed25519",
        "ecdsa-sha2-nistp256",
        "ecdsa-sha2-nistp384",
        "ecdsa-sha2-nistp521",
        "rsa-sha2-512",
        "rsa-sha2-256",
        RSA_WITH_SHA_1,
    ],
    old: &[("ssh-dss", "its keys have only 1,024 bits, and it rests on SHA-1")],
};

pub const CIPHERS: Algorithms = Algorithms {
    purpose: "cipher",
    usual: &[
        "chacha20-poly1305@openssh.com",
        "aes256-gcm@openssh.com",
        "aes128-gcm@openssh.com",
        "aes256-ctr",
        "aes192-ctr",
        "aes128-ctr",
    ],
    old: &[
        ("aes256-cbc", CBC),
        ("aes192-cbc", CBC),
        ("aes128-cbc", CBC),
        ("3des-cbc", "its blocks of 64 bits can leak parts of a long transfer"),
    ],
};

pub const MACS: Algorithms = Algorithms {
    purpose: "MAC",
    usual: &["hmac-sha2-512-etm@openssh.com", "hmac-sha2-256-etm@openssh.com", "hmac-sha2-512", "hmac-sha2-256"],
    old: &[("hmac-sha1-etm@openssh.com", SHA_1), ("hmac-sha1", SHA_1)],
};

const ALL: [&Algorithms; 4] = [&KEY_EXCHANGES, &HOST_KEYS, &CIPHERS, &MACS];

impl Algorithms {
    pub fn old_names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.old.iter().map(|(name, _)| *name)
    }

    /// An old one comes last, so it is used only with a server that has nothing better.
    pub fn offer(&self, allowed: &[String]) -> Vec<&'static str> {
        let old = self.old_names().filter(|name| allowed.iter().any(|allowed| allowed == name));
        self.usual.iter().copied().chain(old).collect()
    }
}

/// What is wrong with an algorithm that SSH_ALGORITHMS can allow.
pub fn weakness(name: &str) -> Option<&'static str> {
    let old = ALL.iter().flat_map(|algorithms| algorithms.old).find(|(old, _)| *old == name);
    old.map(|(_, weakness)| *weakness).or((name == RSA_WITH_SHA_1).then_some(SHA_1))
}

pub fn is_usual(name: &str) -> bool {
    ALL.iter().any(|algorithms| algorithms.usual.contains(&name))
}

/// Every name that SSH_ALGORITHMS can allow.
pub fn allowable() -> Vec<&'static str> {
    ALL.iter().flat_map(|algorithms| algorithms.old_names()).chain([RSA_WITH_SHA_1]).collect()
}
