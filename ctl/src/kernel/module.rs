//! The module's generic netlink family.

use super::installation::Installation;
use super::netlink::{Fields, Netlink, Refusal};
use crate::contract::terms::USUAL_MSS;
use crate::contract::Contracts;
use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_law::info::Mode;
use estp_law::Contract;
use estp_protocol::attribute::{Attributes, Sink, NESTED};
use estp_protocol::message::{self, command, kind};
use estp_protocol::prefix::Prefix;
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::SockProtocol;

/// The size of `struct genlmsghdr`.
const HEADER_BYTES: usize = 4;

/// A contract in the kernel. Rates are in bit/s, and count frames.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub prefix: Prefix,
    pub contract: Contract,
    pub flows: u64,
    /// The flows that have data, and take turns.
    pub waiting: u64,
    pub bytes: u64,
    pub sent: u64,
    pub retransmitted: u64,
    pub trips: u64,
    pub floor: u64,
    /// What the law lets the line send now.
    pub allowed: u64,
    pub mode: Mode,
}

impl Line {
    /// From the attributes of a dump's message.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (prefix, contract) = message::parse_dumped(bytes, USUAL_MSS).map_err(|fault| {
            let why = fault.why.to_string_lossy();
            anyhow!(
                "cannot read the module's answer ({why}): install the estpctl that came with it"
            )
        })?;
        let number = |kind| {
            let found = Attributes(bytes).flatten().find(|it| it.kind == kind);
            found.and_then(|it| it.number()).unwrap_or(0)
        };
        Ok(Self {
            prefix,
            contract,
            flows: number(kind::FLOWS),
            waiting: number(kind::WAITING),
            bytes: number(kind::BYTES),
            sent: number(kind::SENT),
            retransmitted: number(kind::RETRANSMITTED),
            trips: number(kind::TRIPS),
            floor: number(kind::FLOOR),
            allowed: number(kind::RATE),
            mode: Mode::from_number(number(kind::MODE) as u8),
        })
    }

    pub fn is_tripped(&self) -> bool {
        matches!(self.mode, Mode::FloorLowered | Mode::FloorGivenUp)
    }
}

pub struct Module {
    socket: Netlink,
    family: u16,
}

impl Module {
    /// The loaded module, or an error that says why there is none.
    pub fn open() -> Result<Self> {
        Self::find()?.ok_or_else(|| Installation::inspect().obstacle().into())
    }

    /// The module, if it is loaded.
    pub fn find() -> Result<Option<Self>> {
        let socket =
            Netlink::open(SockProtocol::NetlinkGeneric).context("cannot open a netlink socket")?;
        let mut request = vec![libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0];
        let name = message::FAMILY.to_bytes_with_nul();
        request.put(libc::CTRL_ATTR_FAMILY_NAME as u16, name);
        let answer = match socket.ask(libc::GENL_ID_CTRL as u16, &request) {
            Err(refusal) if refusal.errno == Errno::ENOENT => return Ok(None),
            answers => answers
                .context("cannot ask the kernel for the module")?
                .concat(),
        };
        let field = |kind: i32| Fields(&answer).attribute(HEADER_BYTES, kind as u16);
        let version = field(libc::CTRL_ATTR_VERSION).unwrap_or_default().u32(0);
        ensure!(
            version == u32::from(message::VERSION),
            "the module speaks version {version} of the protocol, and this estpctl version {}: \
             install both from one release, and reload the module",
            message::VERSION
        );
        let family = field(libc::CTRL_ATTR_FAMILY_ID).unwrap_or_default().u16(0);
        Ok(Some(Self { socket, family }))
    }

    /// Every contract, in ascending order of their prefixes.
    pub fn lines(&self) -> Result<Vec<Line>> {
        self.dump(command::GET)
    }

    /// The default contract that the module's parameters gave.
    pub fn initial_default(&self) -> Result<Option<Contract>> {
        Ok(self.dump(command::GET_INITIAL)?.pop().map(|it| it.contract))
    }

    pub fn set(&self, prefix: &Prefix, contract: &Contract) -> Result<()> {
        let mut request = header(command::SET);
        message::put_contract(&mut request, prefix, contract);
        self.change(&request)
    }

    pub fn delete(&self, prefix: &Prefix) -> Result<()> {
        let mut request = header(command::DELETE);
        message::put_prefix(&mut request, prefix);
        match self.socket.ask(self.family, &request) {
            Err(refusal) if refusal.errno == Errno::ESRCH => {
                bail!("{prefix} has no contract: `estpctl status` lists those that there are")
            }
            answers => answers.map(drop).map_err(explain),
        }
    }

    /// Makes `contracts` the only ones, all at once.
    pub fn replace(&self, contracts: &Contracts) -> Result<()> {
        let mut request = header(command::REPLACE);
        for (prefix, contract) in contracts {
            let mut nest = Vec::new();
            message::put_contract(&mut nest, prefix, contract);
            request.put(kind::CONTRACT | NESTED, &nest);
        }
        self.change(&request)
    }

    /// Sends a request as it is, from its generic netlink header on.
    pub fn change(&self, request: &[u8]) -> Result<()> {
        self.socket
            .ask(self.family, request)
            .map(drop)
            .map_err(explain)
    }

    fn dump(&self, command: u8) -> Result<Vec<Line>> {
        let answers = self.socket.dump(self.family, &header(command));
        let parse = |answer: &Vec<u8>| Line::parse(answer.get(HEADER_BYTES..).unwrap_or_default());
        answers.map_err(explain)?.iter().map(parse).collect()
    }
}

fn header(command: u8) -> Vec<u8> {
    vec![command, message::VERSION, 0, 0]
}

fn explain(refusal: Refusal) -> anyhow::Error {
    match refusal.errno {
        Errno::EPERM => anyhow!(
            "no permission to change contracts: that needs CAP_NET_ADMIN in the initial user \
             namespace. Run this as root on the host itself, such as with sudo"
        ),
        Errno::ENOENT => anyhow!("the module was unloaded: load it again with `modprobe estp`"),
        // This is also how netlink reports that it had no memory for the ACK of a change.
        Errno::ENOBUFS => anyhow!(
            "the kernel had no memory for the request or its answer: see with `estpctl status` \
             whether anything has changed, and try again"
        ),
        _ => anyhow!("the module refused, and nothing has changed: {refusal}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_ack_is_not_reported_as_no_change() {
        let lost = explain(Errno::ENOBUFS.into()).to_string();
        assert!(!lost.contains("nothing has changed"), "{lost}");
        assert!(lost.contains("estpctl status"), "{lost}");

        let refused = explain(Errno::ENOMEM.into()).to_string();
        assert!(refused.contains("nothing has changed"), "{refused}");
    }
}
