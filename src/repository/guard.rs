//! What protects a block of batch data: a checksum, or AES-256-GCM.
//!
//! No nonce is used twice under one key, because no key is used twice: each time a batch's data is
//! written, by an upload or by any copy, it gets a key of its own, derived from a new random salt.
//! The nonce is the block's place, and the batch's identity goes into the key.

use super::{
    Result,
    entry::{Cipher, Extent},
    keys::Key,
    paths::At,
};
use crate::batch::Arrival;
use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce},
    hkdf::{HKDF_SHA256, Salt},
};
use std::{io, path::Path};

pub const BLOCK: usize = 256 << 10;
/// Every stored file begins with eight bytes of kind, the version, and a CRC-32 of both.
pub const HEADER: usize = 16;
pub const HEADER_VERSION: u32 = 1;
const CHECK: usize = 4;
const TAG: usize = 16;
const PURPOSE: &[u8] = b"restante batch data";

pub fn header(kind: &[u8; 8]) -> Vec<u8> {
    let mut header = [&kind[..], &HEADER_VERSION.to_le_bytes()].concat();
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

pub fn random() -> Result<u64> {
    getrandom::u64().map_err(|error| io::Error::other(error.to_string())).at(Path::new("the source of random numbers"))
}

/// The bytes that follow each block.
pub fn trailer(cipher: Option<Cipher>) -> usize {
    if cipher.is_some() { TAG } else { CHECK }
}

impl Extent {
    pub fn trailer(&self) -> usize {
        trailer(self.cipher)
    }

    /// What it takes up in a shared segment.
    pub fn footprint(&self) -> u64 {
        self.length + self.trailer() as u64
    }
}

/// Seals and opens the blocks of one copy of one batch.
pub enum Guard {
    Checksum(Arrival),
    Cipher(Cipher, Box<LessSafeKey>),
}

/// Mixed into each checksum, so that a sound block of another batch or place does not pass.
fn mask(arrival: Arrival, block: u64) -> u32 {
    crc32fast::hash(&(u128::from(arrival.0) << 64 | u128::from(block)).to_le_bytes())
}

fn nonce(block: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&block.to_le_bytes());
    Nonce::assume_unique_for_key(nonce)
}

impl Guard {
    /// For data that is about to be written, under this key or none.
    pub fn fresh(key: Option<&Key>, arrival: Arrival) -> Result<Self> {
        let Some(key) = key else { return Ok(Self::Checksum(arrival)) };
        Ok(Self::derived(key, [random()?, random()?], arrival))
    }

    pub fn derived(key: &Key, salt: [u64; 2], arrival: Arrival) -> Self {
        let secret = Salt::new(HKDF_SHA256, salt.map(u64::to_le_bytes).as_flattened()).extract(key.secret());
        let info = [PURPOSE, &arrival.0.to_le_bytes()];
        let own = secret.expand(&info, &AES_256_GCM).expect("HKDF can give 32 bytes");
        Self::Cipher(Cipher { key: key.id, salt }, LessSafeKey::new(own.into()).into())
    }

    /// The extent of its data before any is written.
    pub fn blank(&self) -> Extent {
        match self {
            Self::Checksum(_) => Extent::default(),
            Self::Cipher(cipher, _) => Extent { cipher: Some(*cipher), ..Extent::default() },
        }
    }

    /// Seals the block that `bytes` holds from `from` on, and returns the checksum of its data as it was.
    pub fn seal(&self, block: u64, bytes: &mut Vec<u8>, from: usize) -> crc32fast::Hasher {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&bytes[from..]);
        match self {
            Self::Checksum(arrival) => bytes.extend((crc.clone().finalize() ^ mask(*arrival, block)).to_le_bytes()),
            Self::Cipher(_, key) => {
                let tag = key.seal_in_place_separate_tag(nonce(block), Aad::empty(), &mut bytes[from..]);
                bytes.extend_from_slice(tag.expect("a block is within GCM's limit").as_ref());
            }
        }
        crc
    }

    /// Turns a sealed block into its data, and tells whether it was sound.
    pub fn open(&self, block: u64, bytes: &mut Vec<u8>) -> bool {
        let length = match self {
            Self::Checksum(arrival) => bytes
                .split_last_chunk::<CHECK>()
                .filter(|(data, check)| **check == (crc32fast::hash(data) ^ mask(*arrival, block)).to_le_bytes())
                .map(|(data, _)| data.len()),
            Self::Cipher(_, key) => key.open_in_place(nonce(block), Aad::empty(), bytes).ok().map(|data| data.len()),
        };
        length.inspect(|length| bytes.truncate(*length)).is_some()
    }
}
