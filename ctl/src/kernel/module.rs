//! The module's generic netlink family.

use super::installation::Installation;
use super::netlink::{attribute, Netlink, Refusal};
use crate::contract::terms::USUAL_MSS;
use crate::contract::{Contracts, Spec};
use anyhow::{anyhow, ensure, Context, Result};
use estp_law::info::Mode;
use estp_law::units::Rate;
use estp_law::Contract;
use estp_protocol::attribute::{Sink, NESTED};
use estp_protocol::definition::Key;
use estp_protocol::message::{self, command, kind, Dumped};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::SockProtocol;
use std::collections::{BTreeSet, HashMap};

/// The size of `struct genlmsghdr`.
const HEADER_BYTES: usize = 4;

/// The connections under one contract, with its counters. Rates are in bit/s, and count frames.
#[derive(Clone, Copy, Debug)]
pub struct Aggregate {
    pub key: Key,
    pub contract: Contract,
    pub flows: u64,
    /// The flows that have data to send.
    pub waiting: u64,
    pub bytes: u64,
    pub sent: u64,
    pub retransmitted: u64,
    pub trips: u64,
    pub floor: u64,
    /// What the law lets it send now.
    pub allowed: u64,
    pub mode: Mode,
    /// The policer as it was measured, or zero.
    pub learned_rate: u64,
    pub learned_burst: u64,
    /// Whether another sender is behind the policer.
    pub is_shared: bool,
}

impl Aggregate {
    fn new(key: Key, contract: Contract, message: &[u8]) -> Self {
        let number = |kind| {
            attribute(message, 0, kind)
                .and_then(|it| it.number())
                .unwrap_or(0)
        };
        Self {
            key,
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
            learned_rate: number(kind::LEARNED_RATE),
            learned_burst: number(kind::LEARNED_BURST),
            is_shared: number(kind::SHARED) != 0,
        }
    }

    /// Whether it has less of a floor than it was promised.
    pub fn is_tripped(&self) -> bool {
        self.contract.cir() > Rate::ZERO
            && matches!(self.mode, Mode::FloorLowered | Mode::FloorGivenUp)
    }
}

/// All that a dump tells.
#[derive(Default)]
pub struct Listing {
    pub contracts: Contracts,
    /// One for each contract but those that are `none`.
    pub aggregates: Vec<Aggregate>,
}

pub struct Module {
    socket: Netlink,
    family: u16,
    /// False for a module from before names, which stays loaded until a reboot after an upgrade.
    is_extended: bool,
    initial_default: Option<Spec>,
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
        let field = |kind: i32| attribute(&answer, HEADER_BYTES, kind as u16);
        let version = field(libc::CTRL_ATTR_VERSION)
            .and_then(|it| it.number())
            .unwrap_or(0);
        ensure!(
            version == u64::from(message::VERSION),
            "the module speaks version {version} of the protocol, and this estpctl version {}: \
             install both from one release, and reload the module",
            message::VERSION
        );
        let family = field(libc::CTRL_ATTR_FAMILY_ID).and_then(|it| it.value.try_into().ok());
        let family = u16::from_ne_bytes(family.context("the kernel gave the module no number")?);
        let mut module = Self {
            socket,
            family,
            is_extended: true,
            initial_default: None,
        };
        let ask = |it: &Self| it.socket.dump(family, &it.request(command::GET_INITIAL));
        let answers = ask(&module).or_else(|refusal| {
            module.is_extended = refusal.errno != Errno::EINVAL;
            ask(&module)
        });
        module.initial_default = parse(answers.map_err(explain)?)?
            .contracts
            .remove(&Key::DEFAULT);
        Ok(Some(module))
    }

    /// Whether it is from before named contracts.
    pub fn is_older(&self) -> bool {
        !self.is_extended
    }

    /// Speaks as a client from before names does.
    pub fn without_extensions(self) -> Self {
        Self {
            is_extended: false,
            ..self
        }
    }

    pub fn list(&self) -> Result<Listing> {
        parse(self.dump(&self.request(command::GET))?)
    }

    pub fn contracts(&self) -> Result<Contracts> {
        Ok(self.list()?.contracts)
    }

    /// The default contract that the module's parameters gave.
    pub fn initial_default(&self) -> Option<Spec> {
        self.initial_default.clone()
    }

    pub fn set(&self, spec: &Spec) -> Result<()> {
        let mut request = self.request(command::SET);
        message::put_definition(&mut request, &spec.definition);
        self.put_members(&mut request, spec)?;
        self.change(&request)
    }

    /// Returns whether there was such a contract.
    pub fn delete(&self, key: &Key) -> Result<bool> {
        if !self.is_extended && matches!(key, Key::Name(_)) {
            return Ok(false);
        }
        let mut request = header(command::DELETE);
        message::put_key(&mut request, key);
        match self.socket.ask(self.family, &request) {
            Err(refusal) if refusal.errno == Errno::ESRCH => Ok(false),
            answers => answers.map(|_| true).map_err(explain),
        }
    }

    /// Makes `contracts` the only ones, all at once.
    pub fn replace(&self, contracts: &Contracts) -> Result<()> {
        let mut request = self.request(command::REPLACE);
        for spec in contracts.values() {
            let mut nest = Vec::new();
            message::put_definition(&mut nest, &spec.definition);
            request.put(kind::CONTRACT | NESTED, &nest);
            self.put_members(&mut request, spec)?;
        }
        self.change(&request)
    }

    fn put_members(&self, request: &mut Vec<u8>, spec: &Spec) -> Result<()> {
        ensure!(
            self.is_extended || spec.definition.is_basic(),
            "the loaded module is older than this estpctl, and cannot hold {}: reload it, or reboot",
            spec.key()
        );
        if let Key::Name(name) = spec.key() {
            (spec.prefixes.iter()).for_each(|it| message::put_member(request, &(*it, name)));
        }
        Ok(())
    }

    /// Sends a request as it is, from its generic netlink header on.
    pub fn change(&self, request: &[u8]) -> Result<()> {
        self.socket
            .ask(self.family, request)
            .map(drop)
            .map_err(explain)
    }

    /// Like [`Module::change`], for a dump. The answers have their generic netlink headers too.
    pub fn dump(&self, request: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.socket.dump(self.family, request).map_err(explain)
    }

    fn request(&self, command: u8) -> Vec<u8> {
        let mut request = header(command);
        if self.is_extended {
            request.put(kind::EXTENDED, &[]);
        }
        request
    }
}

fn parse(answers: Vec<Vec<u8>>) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut members = HashMap::<_, BTreeSet<_>>::new();
    for answer in &answers {
        let message = answer.get(HEADER_BYTES..).unwrap_or_default();
        let dumped = message::parse_dumped(message, USUAL_MSS).map_err(|fault| {
            let why = fault.why.to_string_lossy();
            anyhow!(
                "cannot read the module's answer ({why}): install the estpctl that came with it"
            )
        })?;
        match dumped {
            Dumped::Member((prefix, name)) => {
                members.entry(Key::Name(name)).or_default().insert(prefix);
            }
            Dumped::Contract(definition) => {
                let (key, mut spec) = (definition.key, Spec::from(definition));
                spec.prefixes
                    .extend(members.remove(&key).unwrap_or_default());
                listing.contracts.insert(key, spec);
                let aggregate = definition
                    .contract
                    .map(|it| Aggregate::new(key, it, message));
                listing.aggregates.extend(aggregate);
            }
        }
    }
    Ok(listing)
}

fn header(command: u8) -> Vec<u8> {
    vec![command, message::VERSION, 0, 0]
}

fn explain(refusal: Refusal) -> anyhow::Error {
    match refusal.errno {
        Errno::EPERM if refusal.why.is_some() => anyhow!("no permission: {refusal}"),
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
