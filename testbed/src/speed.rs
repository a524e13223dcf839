//! The testbed's own speed: simulated seconds for each second that one guest takes.

use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{ensure, Result};
use nix::sys::resource::{getrusage, UsageWho};
use nix::sys::time::TimeValLike;

use crate::analysis::{measure, Metric};
use crate::campaign::Executor;
use crate::checkout::Checkout;
use crate::guests::{Guests, Kernel};
use crate::scenario::Source;

/// Each fills a gigabit port. Shorter round trips are dearer, since losses are looked for in each.
const SCENARIO: &str = r#"
duration = "20s"
contract = { cir = "1Gbit", cbs = "250kB" }
policer.enabled = false

[[cases]]
name = "CUBIC, 10 ms"
algorithms = "cubic"
path.rtt = "10ms"

[[cases]]
name = "estp, 70 ms, policer and 0.01 % loss"
algorithms = "estp"
policer.enabled = true
path = { rtt = "70ms", loss = "0.01%" }

[[cases]]
name = "BIC, 1 ms, 0.01 % loss"
algorithms = "bic"
path = { rtt = "1ms", loss = "0.01%" }
"#;

/// A table of the speeds, with each guest's boot included. `agent` is this program.
pub fn table(checkout: &Checkout, agent: &Path) -> Result<String> {
    let source = Source {
        origin: "speed".into(),
        text: SCENARIO.into(),
    };
    let scenario = source.check(&[])?;
    let guests = Guests::prepare(checkout, agent, Kernel::default(), true)?;
    let mut table = format!(
        "Simulated seconds for each second, in one guest:\n\n{:38}{:>8}{:>14}{:>13}\n",
        "Line", "Mbit/s", "of wall time", "of CPU time"
    );
    for plan in scenario.plans() {
        let (began, cpu_before) = (Instant::now(), cpu_of_children_s()?);
        let (run, trace) = guests.execute(&plan, &|_| ())?;
        let (wall_s, cpu_s) = (
            began.elapsed().as_secs_f64(),
            cpu_of_children_s()? - cpu_before,
        );
        ensure!(run.invalid.is_none(), run.invalid.unwrap_or_default());
        writeln!(
            table,
            "{:38}{:>8.0}{:>14.1}{:>13.1}",
            plan.swept[0].bare(),
            measure(&run, &trace)
                .total
                .get(Metric::Goodput)
                .unwrap_or(0.0),
            plan.duration.secs() / wall_s,
            plan.duration.secs() / cpu_s
        )?;
    }
    Ok(table)
}

fn cpu_of_children_s() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}
