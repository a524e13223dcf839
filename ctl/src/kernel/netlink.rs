//! A netlink socket: one request at a time, and its answers.
//!
//! `netlink-packet-core` frames the messages. The module's attributes go through `estp_protocol`
//! and no generic netlink crate, so that this tool and the kernel share one parser.

use estp_protocol::attribute::{Attribute, Attributes};
use netlink_packet_core::{DoneBuffer, NetlinkBuffer};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    bind, recv, send, setsockopt, socket, sockopt, AddressFamily, MsgFlags, NetlinkAddr, SockFlag,
    SockProtocol, SockType,
};
use nix::{setsockopt_impl, sockopt_impl};
use std::fmt;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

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

    /// A `NETLINK_ROUTE` socket that hears of the changes in these `groups`.
    pub fn listen(groups: u32) -> Result<Self, Errno> {
        let socket = Self::open(SockProtocol::NetlinkRoute)?;
        bind(socket.0.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(socket)
    }

    /// Waits for a change, and then for `settle` longer. What changed is not read.
    pub fn wait(&self, settle: Duration) -> Result<(), Errno> {
        let skip = |flags| match recv(self.0.as_raw_fd(), &mut [0; HEADER_BYTES], flags) {
            Ok(_) | Err(Errno::ENOBUFS | Errno::EINTR) => Ok(()),
            Err(errno) => Err(errno),
        };
        skip(MsgFlags::empty())?;
        std::thread::sleep(settle);
        while skip(MsgFlags::MSG_DONTWAIT).is_ok() {}
        Ok(())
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
                let message = NetlinkBuffer::new_checked(rest).or(Err(Errno::EBADMSG))?;
                let (length, payload) = (message.length() as usize, message.payload());
                match message.message_type().into() {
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
        let mut message = [&[0; HEADER_BYTES], payload].concat();
        let mut header = NetlinkBuffer::new(&mut message);
        header.set_length(length);
        header.set_message_type(kind);
        header.set_flags(flags);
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
    let end = DoneBuffer::new_checked(payload).or(Err(Errno::EBADMSG))?;
    if end.code() >= 0 {
        return Ok(());
    }
    let why = attribute(end.extended_ack(), skipped, EXPLANATION);
    Err(Refusal {
        errno: Errno::from_raw(end.code().saturating_neg()),
        why: why.map(|it| {
            String::from_utf8_lossy(it.value)
                .trim_end_matches('\0')
                .into()
        }),
    })
}

/// The attribute of this `kind`, among those after a header of `offset` bytes.
pub fn attribute(message: &[u8], offset: usize, kind: u16) -> Option<Attribute<'_>> {
    Attributes(message.get(offset..)?)
        .flatten()
        .find(|it| it.kind == kind)
}
