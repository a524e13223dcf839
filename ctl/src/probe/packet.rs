//! The probe's datagrams. `docs/protocol.md` has their layout.

use estp_units::Rate;

const MAGIC: [u8; 6] = *b"ESTP\0\x01";
const HEADER_BYTES: usize = 16;

/// The most packets in one train, which bounds the listener's memory.
pub const MAX_TRAIN: u32 = 2_000_000;
/// The most packets that one [`Group`] tells of.
pub const MAX_STRIDE: u8 = 64;
/// The groups in one [`Body::Page`].
pub const PAGE_GROUPS: usize = 31;
/// The length of a [`Body::Data`] without padding.
pub const DATA_BYTES: usize = HEADER_BYTES + 8;
/// The length of a page, and so of the request for one. It fits any path's MTU.
pub const PAGE_BYTES: usize = HEADER_BYTES + 12 + 16 * PAGE_GROUPS;

/// One datagram, without its padding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// From [`Body::Cookie`] on, the listener's proof that the sender owns its address.
    pub cookie: u64,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// Asks for a cookie.
    Hello,
    Cookie,
    /// Asks to send, at no more than this rate.
    Start(Rate),
    /// Agrees, to no more than this rate.
    Agreed(Rate),
    /// Another probe is running.
    Busy,
    Data {
        train: u16,
        index: u32,
    },
    /// Asks what became of `stride * PAGE_GROUPS` packets, from index `first`.
    Fetch {
        train: u16,
        stride: u8,
        first: u32,
    },
    Page {
        train: u16,
        first: u32,
        /// How many packets the listener's own socket has dropped.
        overruns: u32,
        groups: Vec<Group>,
    },
    /// Frees the listener for the next probe.
    Bye,
}

/// What became of some consecutive packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Group {
    /// Bit n is set if the group's packet n arrived.
    pub arrived: u64,
    /// When the lowest of them did, in nanoseconds on the listener's clock.
    pub nanos: u64,
}

impl Packet {
    /// The datagram, padded with zeros to at least `length`.
    pub fn encode(&self, length: usize) -> Vec<u8> {
        let mut out = Vec::with_capacity(length);
        out.extend(MAGIC);
        let mut header = |kind: u16| {
            out.extend(kind.to_be_bytes());
            out.extend(self.cookie.to_be_bytes());
        };
        match &self.body {
            Body::Hello => header(1),
            Body::Cookie => header(2),
            Body::Start(rate) => {
                header(3);
                out.extend(rate.bps().to_be_bytes());
            }
            Body::Agreed(rate) => {
                header(4);
                out.extend(rate.bps().to_be_bytes());
            }
            Body::Busy => header(5),
            Body::Data { train, index } => {
                header(6);
                out.extend(train.to_be_bytes());
                out.extend([0, 0]);
                out.extend(index.to_be_bytes());
            }
            Body::Fetch {
                train,
                stride,
                first,
            } => {
                header(7);
                out.extend(train.to_be_bytes());
                out.extend([*stride, 0]);
                out.extend(first.to_be_bytes());
            }
            Body::Page {
                train,
                first,
                overruns,
                groups,
            } => {
                header(8);
                out.extend(train.to_be_bytes());
                out.extend([0, 0]);
                out.extend(first.to_be_bytes());
                out.extend(overruns.to_be_bytes());
                for group in groups {
                    out.extend(group.arrived.to_be_bytes());
                    out.extend(group.nanos.to_be_bytes());
                }
            }
            Body::Bye => header(9),
        }
        out.resize(length.max(out.len()), 0);
        out
    }

    /// `None` for anything that is not a packet of this version.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let mut fields = Fields(datagram.strip_prefix(&MAGIC)?);
        let kind = fields.u16()?;
        let cookie = fields.u64()?;
        let body = match kind {
            1 => Body::Hello,
            2 => Body::Cookie,
            3 => Body::Start(Rate::from_bps(fields.u64()?)),
            4 => Body::Agreed(Rate::from_bps(fields.u64()?)),
            5 => Body::Busy,
            6..=8 => {
                let train = fields.u16()?;
                let [stride, _] = fields.take()?;
                let index = fields.u32().filter(|&index| index < MAX_TRAIN)?;
                match kind {
                    6 => Body::Data { train, index },
                    7 if (1..=MAX_STRIDE).contains(&stride) => Body::Fetch {
                        train,
                        stride,
                        first: index,
                    },
                    8 => Body::Page {
                        train,
                        first: index,
                        overruns: fields.u32()?,
                        groups: (0..PAGE_GROUPS)
                            .map(|_| fields.group())
                            .collect::<Option<_>>()?,
                    },
                    _ => return None,
                }
            }
            9 => Body::Bye,
            _ => return None,
        };
        Some(Self { cookie, body })
    }
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    fn u16(&mut self) -> Option<u16> {
        self.take().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    fn group(&mut self) -> Option<Group> {
        Some(Group {
            arrived: self.u64()?,
            nanos: self.u64()?,
        })
    }
}
