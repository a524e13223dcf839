//! Carries out plans between two real hosts, over ssh. iperf3 makes the traffic, and `ss` reads it.

mod iperf;
mod module;
mod pair;
mod remote;
mod route;
mod ss;
mod transfers;
mod watcher;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Mutex, Once};

use anyhow::{bail, ensure, Context, Result};
use estp_units::Span;

use crate::campaign::{Executor, Interrupt};
use crate::live::LiveFlow;
use crate::plan::{is_of_module, FlowGroup, Plan};
use crate::results::{Clock, HostPair, Run, StoredLoss, Trace};
use crate::scenario::Scenario;
use iperf::Iperf;
use module::Module;
use pair::Pair;
use remote::Remote;
use transfers::Transfers;
pub use watcher::Watch;

/// Each flow is an iperf3 process on each host.
const MAX_FLOWS: usize = 100;
/// A run is spoiled if a window or a buffer held a flow back for more of its time.
const LIMITED_SHARE: f64 = 0.02;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "hosts")]
#[command(next_help_heading = "Two real hosts")]
pub struct HostOptions {
    /// Send from this host, named as for ssh
    #[arg(long, value_name = "HOST", requires = "receiver", conflicts_with_all = ["stock", "jobs"])]
    sender: Option<String>,
    /// Receive on this host
    #[arg(long, value_name = "HOST", requires = "sender")]
    receiver: Option<String>,
    /// The receiver's address for data, once for each IP version [default: the one ssh reached]
    #[arg(long, value_name = "IP", requires = "sender")]
    address: Vec<IpAddr>,
    /// Measure the real line between the hosts, and emulate nothing
    #[arg(long, requires = "sender")]
    bare: bool,
    /// estp.ko on the sender [default: the installed one]
    #[arg(long, value_name = "PATH", requires = "sender")]
    module: Option<String>,
    /// A configuration file for ssh
    #[arg(long, value_name = "FILE", requires = "sender")]
    ssh_config: Option<PathBuf>,
}

pub struct Hosts {
    options: HostOptions,
    names: HostPair,
    /// With its build, if the campaign needs it.
    module: Option<(Module, String)>,
    /// The connections that checked the hosts, which the first run takes over.
    unused: Mutex<Option<Pair>>,
    interrupt: Interrupt,
    told_of_watcher: Once,
}

impl Hosts {
    /// Checks that the hosts can do every run of the scenario. `None` if no hosts were named.
    pub fn prepare(options: &HostOptions, scenario: &Scenario) -> Result<Option<Self>> {
        let (Some(sender), Some(receiver)) = (&options.sender, &options.receiver) else {
            return Ok(None);
        };
        scenario
            .plans()
            .try_for_each(|plan| check_plan(&plan, options.bare))?;
        let mut pair = Pair::connect(options, [sender, receiver])?;
        let mut module = None;
        if scenario.plans().any(|plan| plan.needs_module()) {
            let found = Module::find(&mut pair.sender, options.module.as_deref())?;
            let build = found.build(&mut pair.sender)?;
            module = Some((found, build));
        }
        let mut algorithms = BTreeSet::new();
        for plan in scenario.plans() {
            plan.groups
                .iter()
                .try_for_each(|group| pair.address(group.ipv6).map(drop))?;
            if let Some((module, _)) = module.as_ref().filter(|_| plan.needs_module()) {
                module.check(&plan, sender)?;
            }
            algorithms.extend(plan.algorithms().map(str::to_owned));
        }
        for name in algorithms.iter().filter(|name| !is_of_module(name)) {
            let available = "/proc/sys/net/ipv4/tcp_available_congestion_control";
            ensure!(
                pair.sender.succeeds(&format!(
                    "grep -qw {name} {available} || modinfo tcp_{name}"
                ))?,
                "the kernel of {sender} has no {name}: leave it out, with --set algorithms=..."
            );
        }

        // After a second signal, the hosts put all back without us.
        let interrupt = Interrupt::default();
        interrupt.catch()?;
        let names = HostPair {
            sender: sender.clone(),
            receiver: receiver.clone(),
            bare: options.bare,
        };
        Ok(Some(Self {
            options: options.clone(),
            names,
            module,
            unused: Mutex::new(Some(pair)),
            interrupt,
            told_of_watcher: Once::new(),
        }))
    }

    fn measure(
        &self,
        pair: &mut Pair,
        plan: &Plan,
        progress: &dyn Fn(Span),
    ) -> Result<(Run, Trace)> {
        let emulated = !self.options.bare;
        watcher::install(&mut pair.sender)?;
        if let Some((module, _)) = self.module.as_ref().filter(|_| plan.needs_module()) {
            let addresses = pair.addresses();
            module.set_up(&mut pair.sender, plan, &addresses)?;
        }
        pair.tune(plan, emulated)?;
        let emulation = pair.emulation(plan);
        if emulated {
            pair.build_line(&emulation, &transfers::line_before_start(plan))?;
        }
        let pressures = memory_pressures(pair)?;

        let mut traffic = Transfers::new(plan, pair, &emulation, emulated)?;
        traffic.carry(&|done| {
            self.interrupt.check()?;
            progress(done);
            Ok(())
        })?;
        if let Some(reason) = traffic.take_watchers_traces()? {
            self.told_of_watcher.call_once(|| {
                eprintln!(
                    "The traces will lack loss events, α and the clamps, since this program's \
                     copy can't watch on {}: {reason}",
                    self.names.sender
                );
            });
        }
        let Transfers {
            flows,
            trace,
            measured,
            ..
        } = traffic;

        let mut run = plan.blank_run();
        run.flows = flows
            .iter()
            .map(|flow| flow.result(plan.duration))
            .collect();
        run.measured = measured;
        let mut reasons: BTreeSet<_> = flows
            .iter()
            .flat_map(|flow| spoiled(plan, flow, emulated))
            .collect();
        if !emulated {
            describe_bare_line(&mut run, &flows);
        }
        drop(flows);
        if memory_pressures(pair)? != pressures {
            reasons.insert("TCP ran short of memory");
        }
        run.invalid = (!reasons.is_empty()).then(|| Vec::from_iter(reasons).join("; "));
        run.hosts = Some(self.names.clone());
        run.provenance.kernel = pair.sender.run("uname -r")?;
        Ok((run, trace))
    }
}

impl Executor for Hosts {
    fn clock(&self) -> Clock {
        Clock::Real
    }

    /// The hosts are part of it, so that a campaign doesn't resume on others.
    fn module_build(&self) -> String {
        format!("{}, {}", self.module_revision(), self.names)
    }

    fn module_revision(&self) -> String {
        (self.module.as_ref()).map_or("not loaded".into(), |(_, build)| format!("build {build}"))
    }

    fn execute(&self, plan: &Plan, progress: &dyn Fn(Span)) -> Result<(Run, Trace)> {
        let mut pair = match self.unused.lock().ok().and_then(|mut unused| unused.take()) {
            Some(pair) => pair,
            None => Pair::connect(&self.options, [&self.names.sender, &self.names.receiver])?,
        };
        let outcome = self.measure(&mut pair, plan, progress);
        match (outcome, pair.close()) {
            (outcome, Ok(())) => outcome,
            (Ok(_), Err(unrestored)) => Err(unrestored),
            (Err(error), Err(unrestored)) => bail!("{error:#}; and {unrestored:#}"),
        }
    }
}

fn check_plan(plan: &Plan, bare: bool) -> Result<()> {
    ensure!(
        plan.legs.is_empty(),
        "proxies need more than two hosts: run this scenario in guests"
    );
    ensure!(
        plan.senders().len() == 1 && plan.udp.is_empty(),
        "several senders and UDP streams need more than two hosts: run this scenario in guests"
    );
    ensure!(
        (plan.groups.iter()).all(|group| group.requests.is_none() && group.download.is_none()),
        "iperf3 makes the traffic on real hosts, and no requests or downloads: run this in guests"
    );
    ensure!(
        !bare || !plan.groups.iter().any(FlowGroup::is_shaped),
        "a bare line's devices are left alone: set the shaper up yourself, and drop +shaper"
    );
    ensure!(
        plan.flows().nth(MAX_FLOWS).is_none(),
        "real hosts carry at most {MAX_FLOWS} connections in a run: use fewer, or run it in guests"
    );
    let of_line = |key: &&String| {
        ["path.", "policer.", "bottleneck.", "changes."]
            .iter()
            .any(|part| key.starts_with(part))
    };
    if let Some(key) = plan
        .swept
        .iter()
        .map(|swept| &swept.key)
        .find(of_line)
        .filter(|_| bare)
    {
        bail!("a bare line is what it is, so {key} can't be swept: give it one value, with --set {key}=...");
    }
    Ok(())
}

fn spoiled(plan: &Plan, flow: &LiveFlow<Iperf>, emulated: bool) -> Vec<&'static str> {
    if flow.started.is_none() {
        Vec::from_iter((!flow.is_silent()).then_some("a flow never got to send"))
    } else if emulated && flow.recorder.last.tcp.tcpi_pmtu != plan.line.mtu {
        vec!["the real path's MTU is below the scenario's"]
    } else {
        // iperf3's --window sets the send buffer too.
        let unasked = |_: &&str| flow.group.receive_buffer.is_none();
        flow.limits(plan, LIMITED_SHARE).filter(unasked).collect()
    }
}

/// Of a bare line only the contract's rates are known beforehand. The rest is as measured.
fn describe_bare_line(run: &mut Run, flows: &[LiveFlow<Iperf>]) {
    run.changes.clear();
    let rtts = run
        .flows
        .iter()
        .map(|flow| flow.base_rtt_s)
        .filter(|&rtt_s| rtt_s > 0.0);
    run.line.rtt_s = rtts.reduce(f64::min).unwrap_or(run.line.rtt_s);
    run.line.mtu = flows
        .iter()
        .map(|flow| flow.recorder.last.tcp.tcpi_pmtu)
        .max()
        .unwrap_or(run.line.mtu);
    (run.line.port, run.line.loss) = (None, StoredLoss::Other);
}

fn memory_pressures(pair: &mut Pair) -> Result<[u64; 2]> {
    let count = |host: &mut Remote| {
        let output = host.run("nstat -asz TcpExtTCPMemoryPressures")?;
        let count = output
            .split_whitespace()
            .rev()
            .nth(1)
            .and_then(|word| word.parse().ok());
        count.with_context(|| format!("cannot read what nstat prints on {}: {output}", host.name))
    };
    Ok([count(&mut pair.sender)?, count(&mut pair.receiver)?])
}
