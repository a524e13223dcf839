//! The hosts of a run: the senders, a line, and the receiver; or a row of lines with proxies.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::process::{Child, Command as Process, Stdio};

use anyhow::Result;

use super::namespace::Namespace;
use crate::emulation::{Command, Devices, Emulation, Side};
use crate::line::{Line, Loss, IPV6_LEAST_MTU};
use crate::plan::{FlowGroup, Plan};
use crate::random::Random;
use crate::results::Clock;

/// Large enough that no window is ever limited. The pages in them are all the one zero page.
const HUGE_BUFFERS: &str = "4096 1073741824 1073741824";
/// One address for every device, so that none needs to ask for its neighbour's.
const DEVICE: &str = "address 02:00:00:00:00:01";

pub struct Network {
    /// The first is the guest's initial namespace, and the first sender.
    hosts: Vec<(Role, Namespace)>,
    links: Vec<Link>,
    proxies: Vec<Child>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Sender { shaped: bool },
    Switch,
    Proxy,
    Receiver,
}

/// A line, and its hosts as indices into [`Network::hosts`].
struct Link {
    senders: Vec<usize>,
    switch: Option<usize>,
    receiver: usize,
    emulation: Emulation,
    /// As the run begins.
    planned: Line,
    now: Line,
}

impl Link {
    fn host(&self, side: Side) -> usize {
        match side {
            Side::Sender(index) => self.senders[index],
            Side::Switch => self.switch.unwrap_or(self.receiver),
            Side::Receiver => self.receiver,
        }
    }
}

impl Network {
    /// The lines lose nothing until [`Self::begin`], so that the first handshakes are safe.
    pub fn build(plan: &Plan, clock: Clock) -> Result<Self> {
        let mut network = Self {
            hosts: vec![(sender_role(plan, 0), Namespace::current()?)],
            links: Vec::new(),
            proxies: Vec::new(),
        };
        let mut lines: Vec<_> = (plan.legs.iter())
            .map(|leg| Line {
                rtt: leg.rtt,
                loss: leg.loss,
                ..plan.line.clone()
            })
            .collect();
        if lines.is_empty() {
            lines.push(plan.line.clone());
        }
        for line in lines {
            network.add_link(plan, line, clock)?;
        }
        for (index, (role, host)) in network.hosts.iter().enumerate() {
            if *role != Role::Switch {
                tune(host, plan, *role, index == 0)?;
            }
        }
        if plan.needs_module() {
            network.set_contracts(plan)?;
        }
        network.start_proxies(plan)?;
        Ok(network)
    }

    pub fn hosts(&self) -> impl Iterator<Item = &(Role, Namespace)> {
        self.hosts.iter()
    }

    /// The one after the plan's last sends the UDP streams.
    pub fn sender(&self, index: usize) -> &Namespace {
        self.host(self.links[0].senders[index])
    }

    pub fn receiver(&self) -> &Namespace {
        self.host(self.links[self.links.len() - 1].receiver)
    }

    /// Where the sender connects for the group with this index.
    pub fn entrance(&self, plan: &Plan, group: usize) -> SocketAddr {
        self.far_end(0, plan, group)
    }

    /// Where the receiver listens for it.
    pub fn exit(&self, plan: &Plan, group: usize) -> SocketAddr {
        self.far_end(self.links.len() - 1, plan, group)
    }

    /// Where the receiver takes the UDP stream with this index.
    pub fn udp_exit(&self, plan: &Plan, stream: usize) -> SocketAddr {
        let port = self.links[0].emulation.first_udp_port() + stream as u16;
        SocketAddr::new(addresses(0, plan.senders().len(), false).1, port)
    }

    pub fn begin(&mut self) -> Result<()> {
        (0..self.links.len()).try_for_each(|link| self.set(link, self.links[link].planned.clone()))
    }

    /// The line of a direct connection.
    pub fn change(&mut self, line: Line) -> Result<()> {
        self.set(0, line)
    }

    pub fn end_changes(&mut self) -> Result<()> {
        (self.hosts.iter_mut()).try_for_each(|(_, host)| host.end_changes())
    }

    fn host(&self, index: usize) -> &Namespace {
        &self.hosts[index].1
    }

    fn add_host(&mut self, role: Role) -> Result<usize> {
        self.hosts.push((role, Namespace::create()?));
        Ok(self.hosts.len() - 1)
    }

    fn set(&mut self, index: usize, line: Line) -> Result<()> {
        let link = &mut self.links[index];
        for command in link.emulation.change(&link.now, &line) {
            let (_, host) = &mut self.hosts[link.host(command.side)];
            host.change(&command.arguments)?;
        }
        link.now = line;
        Ok(())
    }

    fn far_end(&self, link: usize, plan: &Plan, index: usize) -> SocketAddr {
        let group = &plan.groups[index];
        let earlier = (plan.groups[..index].iter()).filter(|it| it.sender == group.sender);
        let port = self.links[link].emulation.first_port(group) + earlier.count() as u16;
        SocketAddr::new(addresses(link, group.sender, group.ipv6).1, port)
    }

    fn add_link(&mut self, plan: &Plan, planned: Line, clock: Clock) -> Result<()> {
        let index = self.links.len();
        let devices = Devices {
            sender: "port".into(),
            receiver: "line".into(),
            shared: false,
        };
        let states: Vec<_> = std::iter::once(&planned)
            .chain(plan.lines().skip(1))
            .collect();
        let seed = Random::new(plan.seed).fork(index as u64).bits();
        let emulation = Emulation::of_lines(&states, plan, devices, clock, seed);
        let now = Line {
            loss: Loss::None,
            ..planned.clone()
        };
        let changes = states.iter().flat_map(|it| emulation.change(&now, it));
        let mut changing: Vec<_> = changes.map(|command| command.side).collect();
        changing.extend((planned.loss == Loss::Angulo).then_some(Side::Receiver));

        let mut senders = vec![self.links.last().map_or(0, |link| link.receiver)];
        for sender in 1..emulation.senders() {
            senders.push(self.add_host(sender_role(plan, sender))?);
        }
        let receiver = self.add_host(match index + 1 < plan.legs.len() {
            true => Role::Proxy,
            false => Role::Receiver,
        })?;
        // A frame counts against its sender's socket until an IP layer has taken it in. Were it
        // to wait in a queue before that, the sender would hold back as no real one can.
        let switched = emulation.holds_data() || senders.len() > 1;
        let link = Link {
            switch: switched.then(|| self.add_host(Role::Switch)).transpose()?,
            senders,
            receiver,
            emulation,
            planned,
            now,
        };
        self.wire(index, &link, plan)?;
        self.emulate(&link)?;
        for side in changing {
            self.hosts[link.host(side)].1.expect_changes()?;
        }
        self.links.push(link);
        Ok(())
    }

    /// Gives the hosts of a link their devices, addresses and routes.
    fn wire(&self, index: usize, link: &Link, plan: &Plan) -> Result<()> {
        let mtu = plan.line.mtu;
        let pair = |peer: &str, host: usize| {
            let (device, netns) = (format!("{DEVICE} mtu {mtu}"), self.host(host).path());
            format!("link add port {device} type veth peer name {peer} {device} netns {netns}")
        };
        let mut sending = String::new();
        if let Some(segments) = plan.initial_window {
            sending += &format!(" initcwnd {segments}");
        }
        if let Some(leg) = plan.legs.get(index).filter(|_| index > 0) {
            sending += &format!(" congctl {}", leg.algorithm);
        }
        let receiving = match plan.ack_each_segment {
            true => " quickack 1",
            false => "",
        };

        let mut at_switch = [vec![pair("line", link.receiver)], bring_up("port", mtu)].concat();
        let mut at_receiver = bring_up("line", mtu);
        for (sender, &host) in link.senders.iter().enumerate() {
            let peer = link
                .switch
                .map_or("line".into(), |_| format!("host{sender}"));
            let mut at_sender = vec![pair(&peer, link.host(Side::Switch))];
            at_sender.extend(bring_up("port", mtu));
            at_switch.extend(bring_up(&peer, mtu));
            for ipv6 in families(plan, sender) {
                let (near, far) = addresses(index, sender, ipv6);
                at_sender.push(format!("address add {near} dev port"));
                at_sender.push(format!("route add {far} dev port{sending}"));
                at_switch.push(format!("route add {near} dev {peer}"));
                at_switch.push(format!("route add {far} dev port"));
                at_receiver.push(format!("address add {far} dev line"));
                at_receiver.push(format!("route add {near} dev line{receiving}"));
            }
            self.host(host).batch("ip", &at_sender)?;
        }
        if let Some(switch) = link.switch.map(|index| self.host(index)) {
            switch.sysctl("ipv4/ip_forward", "1")?;
            switch.sysctl("ipv6/conf/all/forwarding", "1")?;
            switch.batch("ip", &at_switch)?;
        }
        self.host(link.receiver).batch("ip", &at_receiver)
    }

    fn emulate(&self, link: &Link) -> Result<()> {
        let commands = link.emulation.set_up(&link.now);
        let senders = (0..link.senders.len()).map(Side::Sender);
        for side in senders.chain([Side::Switch, Side::Receiver]) {
            let host = self.host(link.host(side));
            let of = |program| -> Vec<String> {
                let own = |it: &&Command| it.side == side && it.program == program;
                let chosen = commands.iter().filter(own);
                chosen.map(|command| command.arguments.clone()).collect()
            };
            host.batch("ip", &of("ip"))?;
            for arguments in of("ethtool") {
                host.output("ethtool", &arguments)?;
            }
            host.batch("tc", &of("tc"))?;
        }
        Ok(())
    }

    /// The hosts have one kernel, and so one table of contracts. Each sends to addresses of its
    /// own, and the contract for those is one that no other host's connections are under.
    fn set_contracts(&self, plan: &Plan) -> Result<()> {
        let senders = plan.senders();
        let legs = (0..plan.legs.len()).filter(|link| plan.legs[*link].algorithm == "estp");
        let places: Vec<_> = match plan.legs.is_empty() {
            true => (0..senders.len()).map(|sender| (0, sender)).collect(),
            false => legs.map(|link| (link, 0)).collect(),
        };
        // The first may have the default contract.
        let by_parameters = usize::from(plan.default_contract().is_some());
        for &(link, sender) in places.iter().skip(by_parameters) {
            let Some(contract) = senders[sender].contract else {
                continue;
            };
            let far = |ipv6| addresses(link, sender, ipv6).1;
            let scope = match Vec::from_iter(families(plan, sender).map(far))[..] {
                [v4, v6] => format!("host{} to {v4},{v6}", sender + 1),
                [only] => only.to_string(),
                _ => continue,
            };
            let arguments = format!("contract set {scope} {}", contract.terms());
            self.host(0).output("estpctl", &arguments)?;
        }
        Ok(())
    }

    fn start_proxies(&mut self, plan: &Plan) -> Result<()> {
        for link in 1..self.links.len() {
            let FlowGroup { ipv6, .. } = plan.groups[0];
            let family = if ipv6 { 6 } else { 4 };
            let mut socat = Process::new("socat");
            socat
                .args(["-b", "65536"])
                .arg(format!(
                    "TCP{family}-LISTEN:{},nodelay",
                    self.far_end(link - 1, plan, 0).port()
                ))
                .arg(format!(
                    "TCP{family}:{},nodelay",
                    self.far_end(link, plan, 0)
                ))
                .stderr(Stdio::null());
            let (_, host) = &self.hosts[self.links[link].senders[0]];
            self.proxies.push(host.spawn(&mut socat)?);
            wait_until_listening(host, ipv6)?;
        }
        Ok(())
    }
}

fn sender_role(plan: &Plan, index: usize) -> Role {
    let shaped = (plan.senders.get(index)).is_some_and(|it| !it.shapers.is_empty());
    Role::Sender { shaped }
}

/// For each IP version that a sender uses, whether it is 6.
fn families(plan: &Plan, sender: usize) -> impl Iterator<Item = bool> + '_ {
    let sends_udp = sender == plan.senders().len();
    [false, true].into_iter().filter(move |&ipv6| {
        let mut groups = plan.groups.iter();
        (sends_udp && !ipv6) || groups.any(|it| it.sender == sender && it.ipv6 == ipv6)
    })
}

fn wait_until_listening(host: &Namespace, ipv6: bool) -> Result<()> {
    const LISTEN: &str = " 0A ";
    for _ in 0..1000 {
        if host
            .statistics(if ipv6 { "tcp6" } else { "tcp" })?
            .contains(LISTEN)
        {
            return Ok(());
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    anyhow::bail!("socat doesn't listen")
}

fn bring_up(device: &str, mtu: u32) -> Vec<String> {
    // Without an address of its own, it sends nothing unasked. Under this MTU it has no IPv6.
    let silent = (mtu >= IPV6_LEAST_MTU).then(|| format!("link set {device} addrgenmode none"));
    (silent.into_iter())
        .chain([format!("link set {device} arp off up")])
        .collect()
}

/// A sender's address on a link, and the one that the far end has for that sender.
fn addresses(link: usize, sender: usize, ipv6: bool) -> (IpAddr, IpAddr) {
    let address = |host: usize| match ipv6 {
        false => Ipv4Addr::new(198, 18, link as u8, host as u8).into(),
        true => Ipv6Addr::new(0x2001, 2, 0, link as u16, 0, 0, 0, host as u16).into(),
    };
    (address(2 * sender + 1), address(2 * sender + 2))
}

/// Takes away every limit that the scenario doesn't ask for.
fn tune(host: &Namespace, plan: &Plan, role: Role, initial: bool) -> Result<()> {
    let bounded = format!("{0} {0} {0}", plan.proxy_buffer.bytes());
    let mut settings = vec![
        ("tcp_mem", "1000000000 1000000000 1000000000"),
        ("tcp_rmem", HUGE_BUFFERS),
        ("tcp_wmem", HUGE_BUFFERS),
        ("tcp_no_metrics_save", "1"),
        ("tcp_max_syn_backlog", "65535"),
    ];
    settings.extend(plan.tcp_settings());
    if role == Role::Proxy {
        settings.extend([("tcp_rmem", &*bounded), ("tcp_wmem", &*bounded)]);
    }
    // The hosts share one kernel, and so one `tcp_mem`.
    for (name, value) in settings
        .into_iter()
        .filter(|it| initial || it.0 != "tcp_mem")
    {
        host.sysctl(&format!("ipv4/{name}"), value)?;
    }
    if initial {
        host.sysctl("core/netdev_max_backlog", "1000000")?;
    }
    host.sysctl("core/somaxconn", "65535")
}
