// SPDX-License-Identifier: GPL-2.0

//! The destinations that a contract covers.

use core::fmt;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// The bits of an IPv4-mapped address that come before the IPv4 address.
const MAPPED_BITS: u8 = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Family {
    Both,
    Ipv4,
    Ipv6,
}

/// An IPv4 or IPv6 prefix, or the default, which contains them all.
///
/// In the derived order a prefix comes just before those that it contains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Aligned for its `u128`, it would leave no room for a tag in the place of a dump.
#[repr(Rust, packed(8))]
pub struct Prefix {
    family: Family,
    /// The address in the highest bits, and zeros beyond `length`.
    bits: u128,
    length: u8,
}

/// Why an address and a length are no prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefixError {
    /// The length is more than the address has.
    TooLong,
    /// The address has bits beyond the length. Without them it is this prefix.
    HostBits(Prefix),
}

impl Prefix {
    /// Every destination.
    pub const DEFAULT: Self = Self {
        family: Family::Both,
        bits: 0,
        length: 0,
    };

    /// The first `length` bits of `address`. An IPv4-mapped prefix becomes the IPv4 one.
    pub fn new(address: IpAddr, length: u8) -> Result<Self, PrefixError> {
        let (whole, length) = match (address, length.checked_sub(MAPPED_BITS)) {
            (IpAddr::V6(v6), Some(rest)) if v6.to_ipv4_mapped().is_some() => {
                (Self::host(address), rest)
            }
            _ => (Self::whole(address), length),
        };
        match whole.shortened(length) {
            _ if length > whole.length => Err(PrefixError::TooLong),
            prefix if prefix.bits != whole.bits => Err(PrefixError::HostBits(prefix)),
            prefix => Ok(prefix),
        }
    }

    /// Just `address`.
    #[inline]
    pub fn host(address: IpAddr) -> Self {
        Self::whole(address.to_canonical())
    }

    #[inline]
    fn whole(address: IpAddr) -> Self {
        let (family, bits, length) = match address {
            IpAddr::V4(v4) => (Family::Ipv4, u128::from(v4.to_bits()) << MAPPED_BITS, 32),
            IpAddr::V6(v6) => (Family::Ipv6, v6.to_bits(), 128),
        };
        Self {
            family,
            bits,
            length,
        }
    }

    #[inline]
    fn shortened(self, length: u8) -> Self {
        let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
        Self {
            bits: self.bits & !host_bits,
            length,
            ..self
        }
    }

    /// The first address, unless this is the default.
    pub fn address(&self) -> Option<IpAddr> {
        match self.family {
            Family::Both => None,
            Family::Ipv4 => Some(Ipv4Addr::from_bits((self.bits >> MAPPED_BITS) as u32).into()),
            Family::Ipv6 => Some(Ipv6Addr::from_bits(self.bits).into()),
        }
    }

    /// The number of bits that its addresses share.
    pub fn length(&self) -> u8 {
        self.length
    }

    /// Whether all of `other` lies in this prefix.
    #[inline]
    pub fn contains(&self, other: &Self) -> bool {
        self.family == Family::Both
            || (self.length <= other.length && other.shortened(self.length) == *self)
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address() {
            Some(address) => write!(f, "{address}/{}", self.length),
            None => f.write_str("default"),
        }
    }
}
