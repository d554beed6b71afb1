//! The safes and bags of a PKCS #12 file (RFC 7292).

use super::{
    Fault, Reader, Wanted,
    ber::{Value, Values},
};

const DATA: &str = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA: &str = "1.2.840.113549.1.7.6";
const KEY_BAG: &str = "1.2.840.113549.1.12.10.1.1";
const ENCRYPTED_KEY_BAG: &str = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG: &str = "1.2.840.113549.1.12.10.1.3";
const X509: &str = "1.2.840.113549.1.9.22.1";

/// A type and the value that it describes, as safes and bags have them.
fn typed<'a>(value: &Value<'a>) -> Result<(String, Value<'a>), Fault> {
    let parts = value.parts()?;
    Ok((parts.at(0)?.oid()?, parts.at(1)?.inner()?))
}

impl Reader<'_> {
    /// `parts` are the version, the safes and perhaps their MAC.
    pub(super) fn pkcs12(&mut self, parts: &[Value]) -> Result<(), Fault> {
        let safes = typed(parts.at(1)?)?.1.octets()?;
        if let Some(mac) = parts.get(2) {
            self.unlocker.check_mac(mac, &safes)?;
        }
        for safe in Value::of(&safes)?.parts()? {
            let read = self.safe(&safe);
            self.note(read);
        }
        Ok(())
    }

    fn safe(&mut self, safe: &Value) -> Result<(), Fault> {
        let (kind, content) = typed(safe)?;
        let bags = match kind.as_str() {
            DATA => content.octets()?,
            ENCRYPTED_DATA => {
                let encrypted = content.parts()?.at(1)?.parts()?;
                self.unlocker.decrypt(encrypted.at(1)?, &encrypted.at(2)?.octets()?)?
            }
            _ => return Err(Fault::Cipher("a public key".into())),
        };
        Value::of(&bags)?.parts()?.iter().try_for_each(|bag| self.bag(bag))
    }

    fn bag(&mut self, bag: &Value) -> Result<(), Fault> {
        let (kind, content) = typed(bag)?;
        match (kind.as_str(), self.wanted) {
            (KEY_BAG, Wanted::Keys) => self.keys.push(super::PrivateKeyDer::Pkcs8(content.encoded.to_vec().into())),
            (ENCRYPTED_KEY_BAG, Wanted::Keys) => self.encrypted_key(&content)?,
            (CERTIFICATE_BAG, Wanted::Certificates) => {
                let (kind, certificate) = typed(&content)?;
                if kind == X509 {
                    self.certificate(&Value::of(&certificate.octets()?)?);
                }
            }
            _ => {}
        }
        Ok(())
    }
}
