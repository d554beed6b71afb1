//! Passwords that were right a moment ago, so that a partner that logs on for every file is not hashed every time.
//!
//! Only a keyed digest is kept, under a key that dies with the process. It covers the stored hash
//! too, so a changed password is never found here. A wrong password always costs a whole hash.

use aws_lc_rs::hmac::{self, HMAC_SHA256, Key, Tag};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

const LIFE: Duration = Duration::from_secs(300);
const MOST: usize = 10_000;

pub struct Recent {
    key: Key,
    /// By stored hash, which its salt makes unique.
    right: Mutex<HashMap<String, (Tag, Instant)>>,
}

impl Default for Recent {
    fn default() -> Self {
        Self { key: Key::new(HMAC_SHA256, crate::site::random_text(64).as_bytes()), right: Mutex::default() }
    }
}

impl Recent {
    pub fn knows(&self, hash: &str, password: &str, now: Instant) -> bool {
        let mut right = self.right.lock();
        if right.get(hash).is_some_and(|(_, until)| *until <= now) {
            right.remove(hash);
        }
        right.get(hash).is_some_and(|(tag, _)| {
            hmac::verify(&self.key, format!("{hash} {password}").as_bytes(), tag.as_ref()).is_ok()
        })
    }

    pub fn remember(&self, hash: &str, password: &str, now: Instant) {
        let mut right = self.right.lock();
        right.retain(|_, (_, until)| *until > now);
        if right.len() < MOST {
            right.insert(hash.into(), (hmac::sign(&self.key, format!("{hash} {password}").as_bytes()), now + LIFE));
        }
    }
}

#[cfg(test)]
#[test]
fn only_the_same_password_and_hash_are_known_and_not_for_long() {
    let (recent, now) = (Recent::default(), Instant::now());
    recent.remember("hash", "secret", now);
    assert!(recent.knows("hash", "secret", now));
    assert!(!recent.knows("hash", "Secret", now) && !recent.knows("new hash", "secret", now));
    assert!(!recent.knows("hash", "secret", now + LIFE));
}
