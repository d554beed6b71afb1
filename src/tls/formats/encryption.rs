//! Encryption by passphrase: PKCS #5 (RFC 8018), PKCS #12 (RFC 7292) and OpenSSL's traditional PEM.
//! The old ciphers here only open files. No connection uses them.

use super::{
    Fault,
    ber::{Value, Values},
};
use aws_lc_rs::{digest, hmac, pbkdf2};
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, InnerIvInit, KeyInit, block_padding::Pkcs7};
use std::num::NonZeroU32;
use x509_parser::asn1_rs::Tag;

/// How many rounds of key derivation one reading of a file may take. A trusted file is read at every logon by certificate.
const MAX_ROUNDS: u32 = 10_000_000;
/// The most that scrypt may take, as the product of its N, r and p. That is 128 MiB.
const MAX_SCRYPT: u32 = 1 << 20;
const SHA1: hmac::Algorithm = hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY;

/// A cipher in CBC mode.
#[derive(Clone, Copy)]
enum Cipher {
    Aes128,
    Aes192,
    Aes256,
    Des,
    TwoKeyDes,
    TripleDes,
    /// With a key of this many bytes.
    Rc2(usize),
}

impl Cipher {
    /// By its OID, or by OpenSSL's name.
    fn named(name: &str) -> Result<Self, Fault> {
        Ok(match name {
            "2.16.840.1.101.3.4.1.2" | "AES-128-CBC" => Self::Aes128,
            "2.16.840.1.101.3.4.1.22" | "AES-192-CBC" => Self::Aes192,
            "2.16.840.1.101.3.4.1.42" | "AES-256-CBC" => Self::Aes256,
            "1.3.14.3.2.7" | "DES-CBC" => Self::Des,
            "1.2.840.113549.3.7" | "DES-EDE3-CBC" => Self::TripleDes,
            other => return Err(Fault::Cipher(other.into())),
        })
    }

    fn key_length(self) -> usize {
        match self {
            Self::Des => 8,
            Self::Aes128 | Self::TwoKeyDes => 16,
            Self::Aes192 | Self::TripleDes => 24,
            Self::Aes256 => 32,
            Self::Rc2(length) => length,
        }
    }

    /// `None` unless the result is one whole sequence: a wrong key gives good padding once in 256 times.
    fn decrypt(self, key: &[u8], iv: &[u8], data: &[u8]) -> Option<Vec<u8>> {
        fn cbc<C: BlockCipherDecrypt>(cipher: C, iv: &[u8], data: &[u8]) -> Option<Vec<u8>> {
            let mode = cbc::Decryptor::inner_iv_slice_init(cipher, iv).ok()?;
            mode.decrypt_padded::<Pkcs7>(&mut data.to_vec()).ok().map(<[u8]>::to_vec)
        }
        let plain = match self {
            Self::Aes128 => cbc(aes::Aes128::new_from_slice(key).ok()?, iv, data),
            Self::Aes192 => cbc(aes::Aes192::new_from_slice(key).ok()?, iv, data),
            Self::Aes256 => cbc(aes::Aes256::new_from_slice(key).ok()?, iv, data),
            Self::Des => cbc(des::Des::new_from_slice(key).ok()?, iv, data),
            Self::TwoKeyDes => cbc(des::TdesEde2::new_from_slice(key).ok()?, iv, data),
            Self::TripleDes => cbc(des::TdesEde3::new_from_slice(key).ok()?, iv, data),
            Self::Rc2(length) => cbc(rc2::Rc2::new_with_eff_key_len(key, length * 8), iv, data),
        };
        plain.filter(|plain| plain.first() == Some(&0x30) && matches!(Value::split(plain), Ok((_, []))))
    }
}

/// What PKCS #12 derives from a passphrase.
#[derive(Clone, Copy)]
enum Purpose {
    Key = 1,
    Iv = 2,
    Mac = 3,
}

/// A passphrase as PKCS #5 and as PKCS #12 take it.
#[derive(Clone)]
struct Spelling<'a> {
    utf8: &'a [u8],
    utf16: Vec<u8>,
}

/// Opens the encrypted parts of one file.
pub struct Unlocker<'a> {
    passphrase: Option<&'a str>,
    rounds_left: u32,
}

fn md5(bytes: &[u8]) -> Vec<u8> {
    md5::compute(bytes).to_vec()
}

fn sha1(bytes: &[u8]) -> Vec<u8> {
    digest::digest(SHA1.digest_algorithm(), bytes).as_ref().to_vec()
}

impl<'a> Unlocker<'a> {
    pub fn new(passphrase: Option<&'a str>) -> Self {
        Self { passphrase, rounds_left: MAX_ROUNDS }
    }

    /// Tries the passphrase, and then the two ways in which programs write an empty one.
    fn unlock<T>(
        &mut self,
        mut open: impl FnMut(&mut Self, &Spelling) -> Result<Option<T>, Fault>,
    ) -> Result<T, Fault> {
        let spelt = |text: &'a str| Spelling {
            utf8: text.as_bytes(),
            utf16: text.encode_utf16().chain([0]).flat_map(u16::to_be_bytes).collect(),
        };
        let absent = Spelling { utf8: b"", utf16: Vec::new() };
        for spelling in self.passphrase.map(spelt).into_iter().chain([spelt(""), absent]) {
            if let Some(opened) = open(self, &spelling)? {
                return Ok(opened);
            }
        }
        Err(if self.passphrase.is_some() { Fault::WrongPassphrase } else { Fault::Locked })
    }

    fn spend(&mut self, rounds: u32) -> Result<NonZeroU32, Fault> {
        self.rounds_left = self.rounds_left.checked_sub(rounds).ok_or(Fault::TooCostly)?;
        NonZeroU32::new(rounds).ok_or(Fault::Damaged)
    }

    /// `how` is a DEK-Info header: a cipher, a comma, and the IV in hexadecimal.
    pub fn traditional(&mut self, how: &str, data: &[u8]) -> Result<Vec<u8>, Fault> {
        let (name, hex) = how.split_once(',').ok_or(Fault::Damaged)?;
        let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
        let iv: Vec<u8> = hex.trim().as_bytes().chunks(2).map(byte).collect::<Option<_>>().ok_or(Fault::Damaged)?;
        let (cipher, salt) = (Cipher::named(&name.to_ascii_uppercase())?, iv.get(..8).ok_or(Fault::Damaged)?);
        self.unlock(|_, passphrase| {
            let first = md5(&[passphrase.utf8, salt].concat());
            let key = [&first[..], &md5(&[&first, passphrase.utf8, salt].concat())].concat();
            Ok(cipher.decrypt(&key[..cipher.key_length()], &iv, data))
        })
    }

    /// `scheme` is an AlgorithmIdentifier.
    pub fn decrypt(&mut self, scheme: &Value, data: &[u8]) -> Result<Vec<u8>, Fault> {
        let scheme = scheme.parts()?;
        let (oid, settings) = (scheme.at(0)?.oid()?, scheme.at(1)?.parts()?);
        match oid.strip_prefix("1.2.840.113549.1.").unwrap_or_default() {
            "5.3" => self.pbes1(md5, Cipher::Des, &settings, data),
            "5.6" => self.pbes1(md5, Cipher::Rc2(8), &settings, data),
            "5.10" => self.pbes1(sha1, Cipher::Des, &settings, data),
            "5.11" => self.pbes1(sha1, Cipher::Rc2(8), &settings, data),
            "5.13" => self.pbes2(&settings, data),
            "12.1.1" | "12.1.2" => Err(Fault::Cipher("RC4".into())),
            "12.1.3" => self.pkcs12(Cipher::TripleDes, &settings, data),
            "12.1.4" => self.pkcs12(Cipher::TwoKeyDes, &settings, data),
            "12.1.5" => self.pkcs12(Cipher::Rc2(16), &settings, data),
            "12.1.6" => self.pkcs12(Cipher::Rc2(5), &settings, data),
            _ => Err(Fault::Cipher(oid)),
        }
    }

    fn pbes1(
        &mut self,
        hash: fn(&[u8]) -> Vec<u8>,
        cipher: Cipher,
        settings: &[Value],
        data: &[u8],
    ) -> Result<Vec<u8>, Fault> {
        let (salt, rounds) = (settings.at(0)?.octets()?, settings.at(1)?.number()?);
        self.unlock(|unlocker, passphrase| {
            let derived = (0..unlocker.spend(rounds)?.get()).fold([passphrase.utf8, &salt].concat(), |it, _| hash(&it));
            Ok(cipher.decrypt(&derived[..8], &derived[8..16], data))
        })
    }

    fn pbes2(&mut self, settings: &[Value], data: &[u8]) -> Result<Vec<u8>, Fault> {
        let (derivation, encryption) = (settings.at(0)?.parts()?, settings.at(1)?.parts()?);
        let (cipher, iv) = (Cipher::named(&encryption.at(0)?.oid()?)?, encryption.at(1)?.octets()?);
        let (function, settings) = (derivation.at(0)?.oid()?, derivation.at(1)?.parts()?);
        self.unlock(|unlocker, passphrase| {
            let mut key = vec![0; cipher.key_length()];
            match function.as_str() {
                "1.2.840.113549.1.5.12" => unlocker.pbkdf2(&settings, passphrase, &mut key)?,
                "1.3.6.1.4.1.11591.4.11" => unlocker.scrypt(&settings, passphrase, &mut key)?,
                other => return Err(Fault::Cipher(other.into())),
            }
            Ok(cipher.decrypt(&key, &iv, data))
        })
    }

    fn pbkdf2(&mut self, settings: &[Value], passphrase: &Spelling, key: &mut [u8]) -> Result<(), Fault> {
        let named = settings.iter().find(|setting| setting.tag() == Tag::Sequence);
        let function = match named.map(|function| function.parts()?.at(0)?.oid()).transpose()?.as_deref() {
            None | Some("1.2.840.113549.2.7") => pbkdf2::PBKDF2_HMAC_SHA1,
            Some("1.2.840.113549.2.9") => pbkdf2::PBKDF2_HMAC_SHA256,
            Some("1.2.840.113549.2.10") => pbkdf2::PBKDF2_HMAC_SHA384,
            Some("1.2.840.113549.2.11") => pbkdf2::PBKDF2_HMAC_SHA512,
            Some(other) => return Err(Fault::Cipher(other.into())),
        };
        let rounds = self.spend(settings.at(1)?.number()?)?;
        pbkdf2::derive(function, rounds, &settings.at(0)?.octets()?, passphrase.utf8, key);
        Ok(())
    }

    fn scrypt(&mut self, settings: &[Value], passphrase: &Spelling, key: &mut [u8]) -> Result<(), Fault> {
        let (n, r, p) = (settings.at(1)?.number()?, settings.at(2)?.number()?, settings.at(3)?.number()?);
        let cost = Some(n.saturating_mul(r).saturating_mul(p)).filter(|cost| *cost <= MAX_SCRYPT);
        self.spend(cost.ok_or(Fault::TooCostly)?)?;
        let params = scrypt::Params::new(n.ilog2() as u8, r, p).map_err(|_| Fault::Damaged)?;
        scrypt::scrypt(passphrase.utf8, &settings.at(0)?.octets()?, &params, key).map_err(|_| Fault::Damaged)
    }

    fn pkcs12(&mut self, cipher: Cipher, settings: &[Value], data: &[u8]) -> Result<Vec<u8>, Fault> {
        let salting = (&settings.at(0)?.octets()?[..], settings.at(1)?.number()?);
        self.unlock(|unlocker, passphrase| {
            let key = unlocker.derive(SHA1, Purpose::Key, passphrase, salting, cipher.key_length())?;
            Ok(cipher.decrypt(&key, &unlocker.derive(SHA1, Purpose::Iv, passphrase, salting, 8)?, data))
        })
    }

    /// Finds damage in a PKCS #12 file. Without a passphrase, or under a MAC that we lack, what can be read still counts.
    pub fn check_mac(&mut self, mac: &Value, safes: &[u8]) -> Result<(), Fault> {
        let mac = mac.parts()?;
        let (stated, salt) = (mac.at(0)?.parts()?, mac.at(1)?.octets()?);
        let hash = match stated.at(0)?.parts()?.at(0)?.oid()?.as_str() {
            _ if self.passphrase.is_none() => return Ok(()),
            "1.3.14.3.2.26" => SHA1,
            "2.16.840.1.101.3.4.2.1" => hmac::HMAC_SHA256,
            "2.16.840.1.101.3.4.2.2" => hmac::HMAC_SHA384,
            "2.16.840.1.101.3.4.2.3" => hmac::HMAC_SHA512,
            _ => return Ok(()),
        };
        let (tag, rounds) = (stated.at(1)?.octets()?, mac.get(2).map_or(Ok(1), Value::number)?);
        self.unlock(|unlocker, passphrase| {
            let key = unlocker.derive(hash, Purpose::Mac, passphrase, (&salt, rounds), hash.tag_len())?;
            Ok(hmac::verify(&hmac::Key::new(hash, &key), safes, &tag).ok())
        })
    }

    /// RFC 7292, appendix B.2.
    fn derive(
        &mut self,
        hash: hmac::Algorithm,
        purpose: Purpose,
        passphrase: &Spelling,
        (salt, rounds): (&[u8], u32),
        length: usize,
    ) -> Result<Vec<u8>, Fault> {
        let (hash, block) = (hash.digest_algorithm(), hash.digest_algorithm().block_len());
        let filled =
            |bytes: &[u8]| Vec::from_iter(bytes.iter().copied().cycle().take(bytes.len().next_multiple_of(block)));
        let (mut input, mut derived) = ([filled(salt), filled(&passphrase.utf16)].concat(), Vec::new());
        while derived.len() < length {
            let first = digest::digest(hash, &[&vec![purpose as u8; block][..], &input].concat());
            let last = (1..self.spend(rounds)?.get()).fold(first, |it, _| digest::digest(hash, it.as_ref()));
            derived.extend(last.as_ref());
            let addend = filled(last.as_ref());
            for number in input.chunks_mut(block) {
                let mut sum = 1 << 8;
                for (byte, added) in number.iter_mut().zip(&addend).rev() {
                    sum = (sum >> 8) + u16::from(*byte) + u16::from(*added);
                    *byte = sum as u8;
                }
            }
        }
        derived.truncate(length);
        Ok(derived)
    }
}
