//! A netlink socket: one request at a time, and its answers.

use estp_protocol::attribute::Attributes;
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    recv, send, setsockopt, socket, sockopt, AddressFamily, MsgFlags, SockFlag, SockProtocol,
    SockType,
};
use nix::{setsockopt_impl, sockopt_impl};
use std::fmt;
use std::os::fd::{AsRawFd, OwnedFd};

const HEADER_BYTES: usize = 16;
/// The kernel fills no more than 32 kB at a time.
const BUFFER_BYTES: usize = 64 << 10;
/// `NLMSGERR_ATTR_MSG`.
const EXPLANATION: u16 = 1;

sockopt_impl!(
    ExtendedAck,
    SetOnly,
    libc::SOL_NETLINK,
    libc::NETLINK_EXT_ACK,
    bool
);
sockopt_impl!(
    AckWithoutRequest,
    SetOnly,
    libc::SOL_NETLINK,
    libc::NETLINK_CAP_ACK,
    bool
);

/// An error, with the kernel's explanation if it gave one.
#[derive(Debug)]
pub struct Refusal {
    pub errno: Errno,
    pub why: Option<String>,
}

impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        Self { errno, why: None }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.why.as_deref().unwrap_or(self.errno.desc()))
    }
}

impl std::error::Error for Refusal {}

/// The payload of each message that came back.
pub type Answers = Result<Vec<Vec<u8>>, Refusal>;

pub struct Netlink(OwnedFd);

impl Netlink {
    pub fn open(protocol: SockProtocol) -> Result<Self, Errno> {
        let flags = SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Netlink, SockType::Raw, flags, protocol)?;
        setsockopt(&socket, ExtendedAck, &true)?;
        setsockopt(&socket, AckWithoutRequest, &true)?;
        Ok(Self(socket))
    }

    pub fn ask(&self, kind: u16, payload: &[u8]) -> Answers {
        self.exchange(kind, libc::NLM_F_ACK, payload)
    }

    pub fn dump(&self, kind: u16, payload: &[u8]) -> Answers {
        self.exchange(kind, libc::NLM_F_DUMP, payload)
    }

    fn exchange(&self, kind: u16, flags: i32, payload: &[u8]) -> Answers {
        self.send(kind, (libc::NLM_F_REQUEST | flags) as u16, payload)?;
        let mut answers = Vec::new();
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let length = match recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty()) {
                Err(Errno::EINTR) => continue,
                length => length?,
            };
            let mut rest = &buffer[..length];
            while !rest.is_empty() {
                let (length, kind) = (Fields(rest).u32(0) as usize, Fields(rest).u16(4));
                let payload = rest.get(HEADER_BYTES..length).ok_or(Errno::EBADMSG)?;
                match kind.into() {
                    // An ACK repeats the request's header after its error number.
                    libc::NLMSG_ERROR => return outcome(payload, HEADER_BYTES).map(|()| answers),
                    libc::NLMSG_DONE => return outcome(payload, 0).map(|()| answers),
                    _ => answers.push(payload.to_vec()),
                }
                rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }

    fn send(&self, kind: u16, flags: u16, payload: &[u8]) -> Result<(), Errno> {
        let length = u32::try_from(HEADER_BYTES + payload.len()).or(Err(Errno::EMSGSIZE))?;
        let mut message = length.to_ne_bytes().to_vec();
        message.extend(kind.to_ne_bytes());
        message.extend(flags.to_ne_bytes());
        message.resize(HEADER_BYTES, 0);
        message.extend(payload);
        let send = || send(self.0.as_raw_fd(), &message, MsgFlags::empty()).map(drop);
        match send() {
            // A message must fit the send buffer. Whoever may change contracts may enlarge that.
            Err(Errno::EMSGSIZE) => {
                setsockopt(&self.0, sockopt::SndBufForce, &message.len())?;
                send()
            }
            sent => sent,
        }
    }
}

fn outcome(payload: &[u8], skipped: usize) -> Result<(), Refusal> {
    let code = Fields(payload).u32(0) as i32;
    if code >= 0 {
        return Ok(());
    }
    Err(Refusal {
        errno: Errno::from_raw(code.saturating_neg()),
        why: Fields(payload)
            .attribute(4 + skipped, EXPLANATION)
            .map(Fields::text),
    })
}

/// A C structure. What lies beyond its end, as an older kernel sends it, reads as zero.
#[derive(Clone, Copy, Default)]
pub struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub fn bytes<const N: usize>(self, offset: usize) -> [u8; N] {
        let field = self.0.get(offset..).and_then(<[u8]>::first_chunk);
        field.copied().unwrap_or([0; N])
    }

    pub fn u8(self, offset: usize) -> u8 {
        u8::from_ne_bytes(self.bytes(offset))
    }

    pub fn u16(self, offset: usize) -> u16 {
        u16::from_ne_bytes(self.bytes(offset))
    }

    pub fn u32(self, offset: usize) -> u32 {
        u32::from_ne_bytes(self.bytes(offset))
    }

    pub fn u64(self, offset: usize) -> u64 {
        u64::from_ne_bytes(self.bytes(offset))
    }

    /// The whole, as a C string.
    pub fn text(self) -> String {
        String::from_utf8_lossy(self.0)
            .trim_end_matches('\0')
            .into()
    }

    /// The value of the attribute of this `kind`, among those from `offset` on.
    pub fn attribute(self, offset: usize, kind: u16) -> Option<Self> {
        let mut attributes = Attributes(self.0.get(offset..)?).flatten();
        attributes
            .find(|it| it.kind == kind)
            .map(|it| Self(it.value))
    }
}
