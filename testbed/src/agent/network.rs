//! The hosts of a run in a row, with a line from each to the next.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::process::{Child, Command as Process, Stdio};

use anyhow::Result;

use super::host::Host;
use crate::line::{Command, Devices, Emulation, Line, Loss, Side, IPV6_LEAST_MTU};
use crate::plan::{Group, Plan};
use crate::random::Random;
use crate::results::Clock;

/// Large enough that no window is ever limited. The pages in them are all the one zero page.
const HUGE_BUFFERS: &str = "4096 1073741824 1073741824";
/// One address for every device, so that none needs to ask for its neighbour's.
const DEVICE: &str = "address 02:00:00:00:00:01";

pub struct Network {
    /// The sender, the proxies and the receiver.
    pub hosts: Vec<Host>,
    links: Vec<Link>,
    /// They live for as long as their namespaces are open.
    routers: Vec<Host>,
    proxies: Vec<Child>,
}

struct Link {
    emulation: Emulation,
    /// As the run begins.
    planned: Line,
    now: Line,
}

impl Network {
    /// The lines lose nothing until [`Self::begin`], so that the first handshakes are safe.
    pub fn build(plan: &Plan, clock: Clock) -> Result<Self> {
        let mut network = Self {
            hosts: vec![Host::current()?],
            links: Vec::new(),
            routers: Vec::new(),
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
        for (position, host) in network.hosts.iter().enumerate() {
            tune(host, plan, position)?;
        }
        network.give_legs_their_contracts(plan)?;
        network.start_proxies(plan)?;
        Ok(network)
    }

    pub fn receiver(&self) -> &Host {
        &self.hosts[self.links.len()]
    }

    /// Where the sender connects for the group with this index.
    pub fn entrance(&self, plan: &Plan, group: usize) -> SocketAddr {
        self.far_end(0, plan, group)
    }

    /// Where the receiver listens for it.
    pub fn exit(&self, plan: &Plan, group: usize) -> SocketAddr {
        self.far_end(self.links.len() - 1, plan, group)
    }

    pub fn begin(&mut self) -> Result<()> {
        (0..self.links.len()).try_for_each(|link| self.set(link, self.links[link].planned.clone()))
    }

    /// The line of a direct connection.
    pub fn change(&mut self, line: Line) -> Result<()> {
        self.set(0, line)
    }

    pub fn end_changes(&mut self) -> Result<()> {
        self.hosts.iter_mut().try_for_each(Host::end_changes)
    }

    fn set(&mut self, index: usize, line: Line) -> Result<()> {
        let link = &mut self.links[index];
        for command in link.emulation.change(&link.now, &line) {
            self.hosts[position(index, command.side)].change(&command.arguments)?;
        }
        link.now = line;
        Ok(())
    }

    fn far_end(&self, link: usize, plan: &Plan, index: usize) -> SocketAddr {
        let group = &plan.groups[index];
        let port = self.links[link].emulation.first_port(group) + index as u16;
        SocketAddr::new(address(link, Side::Receiver, group.ipv6), port)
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
        let emulation = Emulation::of_lines(&states, &plan.groups, devices, clock, seed);
        let now = Line {
            loss: Loss::None,
            ..planned.clone()
        };
        self.hosts.push(Host::create()?);
        self.wire(index, plan, &emulation, emulation.set_up(&now))?;
        let changes = states
            .iter()
            .flat_map(|state| emulation.change(&now, state));
        let mut sides: Vec<_> = changes.map(|command| command.side).collect();
        sides.extend((planned.loss == Loss::Angulo).then_some(Side::Receiver));
        for side in [Side::Sender, Side::Receiver]
            .into_iter()
            .filter(|it| sides.contains(it))
        {
            self.hosts[position(index, side)].expect_changes()?;
        }
        self.links.push(Link {
            emulation,
            planned,
            now,
        });
        Ok(())
    }

    /// Joins two hosts, and builds the line between them.
    fn wire(
        &mut self,
        link: usize,
        plan: &Plan,
        emulation: &Emulation,
        line: Vec<Command>,
    ) -> Result<()> {
        let (sender, receiver) = (&self.hosts[link], &self.hosts[link + 1]);
        // A frame counts against its sender's socket until an IP layer has taken it in. Were it
        // to wait in a queue before that, the sender would hold back as no real one can.
        let router = emulation.holds_data().then(Host::create).transpose()?;
        let mtu = plan.line.mtu;
        let device = format!("{DEVICE} mtu {mtu}");
        let pair = |to: &Host| {
            format!(
                "link add port {device} type veth peer name line {device} netns {}",
                to.path()
            )
        };
        let mut families: Vec<_> = plan.groups.iter().map(|group| group.ipv6).collect();
        families.sort_unstable();
        families.dedup();
        let end = |side: Side, route_options: &str| {
            let (name, other) = match side {
                Side::Sender => ("port", Side::Receiver),
                Side::Receiver => ("line", Side::Sender),
            };
            let mut lines = bring_up(name, mtu);
            for &ipv6 in &families {
                let (own, peer) = (address(link, side, ipv6), address(link, other, ipv6));
                lines.push(format!("address add {own} dev {name}"));
                lines.push(format!("route add {peer} dev {name}{route_options}"));
            }
            lines
        };

        let mut sending = String::new();
        if let Some(segments) = plan.initial_window {
            sending += &format!(" initcwnd {segments}");
        }
        if let Some(leg) = plan.legs.get(link).filter(|_| link > 0) {
            sending += &format!(" congctl {}", leg.algorithm);
        }
        let first = pair(router.as_ref().unwrap_or(receiver));
        sender.batch("ip", &[vec![first], end(Side::Sender, &sending)].concat())?;
        if let Some(router) = &router {
            let mut lines = [
                vec![pair(receiver)],
                bring_up("line", mtu),
                bring_up("port", mtu),
            ]
            .concat();
            for &ipv6 in &families {
                for (side, name) in [(Side::Sender, "line"), (Side::Receiver, "port")] {
                    lines.push(format!(
                        "route add {} dev {name}",
                        address(link, side, ipv6)
                    ));
                }
            }
            router.sysctl("ipv4/ip_forward", "1")?;
            router.sysctl("ipv6/conf/all/forwarding", "1")?;
            router.batch("ip", &lines)?;
        }

        let of = |side, program| -> Vec<String> {
            let chosen = line
                .iter()
                .filter(|it| it.side == side && it.program == program);
            chosen.map(|command| command.arguments.clone()).collect()
        };
        let receiving = if plan.ack_each_segment {
            " quickack 1"
        } else {
            ""
        };
        receiver.batch(
            "ip",
            &[end(Side::Receiver, receiving), of(Side::Receiver, "ip")].concat(),
        )?;
        for (side, host) in [(Side::Sender, sender), (Side::Receiver, receiver)] {
            for arguments in of(side, "ethtool") {
                host.output("ethtool", &arguments)?;
            }
            host.batch("tc", &of(side, "tc"))?;
        }
        self.routers.extend(router);
        Ok(())
    }

    /// The hosts have one kernel, so all the legs that run `estp` would share its default contract.
    /// The first keeps that, and each other one gets its own.
    fn give_legs_their_contracts(&self, plan: &Plan) -> Result<()> {
        let Some(contract) = plan.contract else {
            return Ok(());
        };
        let sharing = (0..plan.legs.len()).filter(|link| plan.legs[*link].algorithm == "estp");
        for link in sharing.skip(1) {
            let to = self.far_end(link, plan, 0).ip();
            let arguments = format!("contract set {to} {}", contract.terms());
            self.hosts[link].output("estpctl", &arguments)?;
        }
        Ok(())
    }

    fn start_proxies(&mut self, plan: &Plan) -> Result<()> {
        for link in 1..self.links.len() {
            let Group { ipv6, .. } = plan.groups[0];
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
            self.proxies.push(self.hosts[link].spawn(&mut socat)?);
            wait_until_listening(&self.hosts[link], ipv6)?;
        }
        Ok(())
    }
}

fn wait_until_listening(host: &Host, ipv6: bool) -> Result<()> {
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

fn position(link: usize, side: Side) -> usize {
    link + usize::from(side == Side::Receiver)
}

fn address(link: usize, side: Side, ipv6: bool) -> IpAddr {
    let (link, host) = (link as u8, position(1, side) as u8);
    match ipv6 {
        false => Ipv4Addr::new(198, 18, link, host).into(),
        true => Ipv6Addr::new(0x2001, 2, 0, link.into(), 0, 0, 0, host.into()).into(),
    }
}

/// Takes away every limit that the scenario doesn't ask for.
fn tune(host: &Host, plan: &Plan, position: usize) -> Result<()> {
    let bounded = format!("{0} {0} {0}", plan.proxy_buffer.bytes());
    let is_proxy = (1..plan.legs.len()).contains(&position);
    let mut settings = vec![
        ("tcp_mem", "1000000000 1000000000 1000000000"),
        ("tcp_rmem", HUGE_BUFFERS),
        ("tcp_wmem", HUGE_BUFFERS),
        ("tcp_no_metrics_save", "1"),
        ("tcp_max_syn_backlog", "65535"),
    ];
    settings.extend(plan.tcp_settings());
    if is_proxy {
        settings.extend([("tcp_rmem", &*bounded), ("tcp_wmem", &*bounded)]);
    }
    // The hosts share one kernel, and so one `tcp_mem`.
    for (name, value) in settings
        .into_iter()
        .filter(|it| position == 0 || it.0 != "tcp_mem")
    {
        host.sysctl(&format!("ipv4/{name}"), value)?;
    }
    if position == 0 {
        host.sysctl("core/netdev_max_backlog", "1000000")?;
    }
    host.sysctl("core/somaxconn", "65535")
}
