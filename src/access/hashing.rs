//! Argon2id, a few hashes at a time, so that a flood of logons takes neither every core nor much memory.

use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::phc::{Output, PasswordHash, Salt},
};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The memory is kept for the next hash. Left to the allocator, every thread would keep its own.
type Spare = Arc<Mutex<Vec<Vec<Block>>>>;

pub struct Hashing {
    turns: Arc<Semaphore>,
    spare: Spare,
}

/// The right to compute one hash.
pub struct Turn {
    _permit: Option<OwnedSemaphorePermit>,
    spare: Spare,
}

impl Default for Hashing {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { turns: Arc::new(Semaphore::new((cores / 2).clamp(1, 4))), spare: Spare::default() }
    }
}

impl Hashing {
    /// Waits, in order of arrival.
    pub async fn turn(&self) -> Turn {
        Turn { _permit: self.turns.clone().acquire_owned().await.ok(), spare: self.spare.clone() }
    }
}

impl Turn {
    /// The turn goes with the work, so a caller that gives up cannot make room for another hash.
    async fn compute(self, password: String, salt: Salt, params: Params) -> Option<Output> {
        let work = move || {
            let (mut memory, mut output) =
                (self.spare.lock().pop().unwrap_or_default(), [0; Params::DEFAULT_OUTPUT_LEN]);
            memory.resize(params.block_count(), Block::default());
            let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
            let computed = argon2.hash_password_into_with_memory(password.as_bytes(), &salt, &mut output, &mut memory);
            self.spare.lock().push(memory);
            drop(self);
            computed.ok().and_then(|()| Output::new(&output).ok())
        };
        tokio::task::spawn_blocking(work).await.ok()?
    }

    /// A new hash, in PHC form.
    pub async fn hash(self, password: String) -> Option<String> {
        let (salt, params) = (Salt::new(crate::site::random_text(24).as_bytes()).ok()?, Params::DEFAULT);
        let output = self.compute(password, salt, params.clone()).await?;
        Some(format!(
            "$argon2id$v=19$m={},t={},p={}${salt}${output}",
            params.m_cost(),
            params.t_cost(),
            params.p_cost()
        ))
    }

    pub async fn matches(self, password: String, hash: &str) -> bool {
        let Ok(hash) = PasswordHash::new(hash) else { return false };
        let (Some(salt), Some(expected), Ok(params)) = (hash.salt, hash.hash, Params::try_from(&hash)) else {
            return false;
        };
        // Outputs are compared in constant time.
        self.compute(password, salt, params).await == Some(expected)
    }
}

#[cfg(test)]
#[tokio::test]
async fn hashes_are_standard_argon2id() {
    use argon2::{PasswordHasher, PasswordVerifier};
    let hashing = Hashing::default();
    let ours = hashing.turn().await.hash("secret".into()).await.unwrap();
    assert!(Argon2::default().verify_password(b"secret", ours.as_str()).is_ok());
    let theirs = Argon2::default().hash_password(b"secret").unwrap().to_string();
    assert!(hashing.turn().await.matches("secret".into(), &theirs).await);
    assert!(!hashing.turn().await.matches("Secret".into(), &theirs).await);
}
