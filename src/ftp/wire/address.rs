//! Addresses as PORT, PASV, EPRT and EPSV write them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub fn six_numbers(ip: Ipv4Addr, port: u16) -> String {
    format!("{},{},{}", ip.to_string().replace('.', ","), port >> 8, port & 0xFF)
}

pub fn parse_six_numbers(text: &str) -> Option<SocketAddr> {
    let numbers: Vec<u8> = text.split(',').map(|number| number.trim().parse().ok()).collect::<Option<_>>()?;
    let [a, b, c, d, high, low] = numbers.try_into().ok()?;
    Some(([a, b, c, d], u16::from_be_bytes([high, low])).into())
}

/// The address in a 227 reply, with or without brackets.
pub fn find_six_numbers(text: &str) -> Option<SocketAddr> {
    text.replace(", ", ",").split(|c: char| !c.is_ascii_digit() && c != ',').find_map(parse_six_numbers)
}

pub fn extended(address: SocketAddr) -> String {
    format!("|{}|{}|{}|", if address.is_ipv4() { 1 } else { 2 }, address.ip(), address.port())
}

/// The three fields between four of the same delimiter.
fn fields(text: &str) -> Option<[&str; 3]> {
    let ["", family, ip, port, ""] = Vec::from_iter(text.split(text.chars().next()?))[..] else { return None };
    Some([family, ip, port])
}

pub fn parse_extended(text: &str) -> Option<SocketAddr> {
    let [family, ip, port] = fields(text)?;
    let ip: IpAddr = ip.parse().ok()?;
    (family == if ip.is_ipv4() { "1" } else { "2" }).then_some((ip.to_canonical(), port.parse().ok()?).into())
}

/// The port in a 229 reply.
pub fn find_extended_port(text: &str) -> Option<u16> {
    fields(text.split_once('(')?.1.split_once(')')?.0)?[2].parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_in_commands_and_replies() {
        let address: SocketAddr = "127.0.0.1:2571".parse().unwrap();
        assert_eq!(six_numbers(Ipv4Addr::LOCALHOST, 2571), "127,0,0,1,10,11");
        assert_eq!(find_six_numbers("Mode 2 (127, 0, 0, 1, 10, 11)."), Some(address));
        assert_eq!(parse_extended(&extended(address)), Some(address));
        assert_eq!(parse_extended("!2!::1!21!"), "[::1]:21".parse().ok());
        assert_eq!(find_extended_port("Entering Extended Passive Mode (|||2571|)"), Some(2571));
        for bad in ["", "1,2,3,4,5", "1,2,3,4,5,256", "|1|::1|21|", "|1|127.0.0.1|65536|"] {
            assert_eq!(parse_six_numbers(bad).or(parse_extended(bad)), None, "{bad}");
        }
    }
}
