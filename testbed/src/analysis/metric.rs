//! The figures that a report knows, with their names and units.

use std::collections::BTreeMap;
use std::ops::Index;

use serde::{Serialize, Serializer};

macro_rules! metrics {
    ($($metric:ident: $column:literal, $title:literal, $unit:literal;)*) => {
        /// `docs/results.md` defines each. A value has the unit in its column's name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Metric {
            $(#[doc = $title] $metric,)*
        }

        impl Metric {
            pub const ALL: &[Metric] = &[$(Metric::$metric,)*];

            /// Its name in CSV and JSON.
            pub fn column(self) -> &'static str {
                match self { $(Metric::$metric => $column,)* }
            }

            pub fn title(self) -> &'static str {
                match self { $(Metric::$metric => $title,)* }
            }

            pub fn unit(self) -> &'static str {
                match self { $(Metric::$metric => $unit,)* }
            }
        }
    };
}

metrics! {
    Flows: "flows", "Flows", "";
    Goodput: "goodput_mbit", "Goodput", "Mbit/s";
    Limit: "limit_mbit", "Limit", "Mbit/s";
    LimitShare: "limit_pct", "Of the limit", "%";
    Retransmit: "retransmit_pct", "Retransmitted", "%";
    Jain: "jain", "Jain's index", "";
    FairShare: "fair_share_pct", "Of a fair share", "%";
    MeanRtt: "mean_rtt_ms", "Mean RTT", "ms";
    Completion: "completion_s", "Completion", "s";
    Unfinished: "unfinished", "Unfinished", "transfers";
    ProxyGain: "proxy_gain", "Gain from proxies", "factor";
    TransferTimeRatio: "transfer_time_ratio", "Transfer time ratio", "";
    Efficiency: "tcp_efficiency_pct", "TCP efficiency", "%";
    BufferDelay: "buffer_delay_pct", "Buffer delay", "%";
    Variation: "goodput_cov", "Variation", "CoV";
    Adapt: "adapt_s", "Time to adapt", "s";
    MeanWindow: "mean_window", "Mean window", "segments";
    Slope: "slope", "Increase", "segments/RTT";
    DecreaseMeasured: "decrease_measured", "Measured decrease", "factor";
    DecreaseIntended: "decrease_intended", "Intended decrease", "factor";
    LossEvents: "loss_events", "Loss events", "";
    Timeouts: "timeouts", "Timeouts", "";
    Model: "model_mbit", "Model", "Mbit/s";
    ModelError: "model_error_pct", "Model error", "%";
    JainHosts: "jain_hosts", "Jain over hosts", "";
    Shaper: "shaper_mbit", "Shaper", "Mbit/s";
    ResponseMedian: "response_p50_ms", "Response, median", "ms";
    ResponseP99: "response_p99_ms", "Response, p99", "ms";
    UdpRate: "udp_mbit", "UDP delivered", "Mbit/s";
    UdpLoss: "udp_loss_pct", "UDP lost", "%";
    UdpQueueing: "udp_queueing_p99_ms", "UDP queueing, p99", "ms";
}

impl Metric {
    /// Whether `summary.csv` has its column only if some run has a value for it.
    pub fn is_optional(self) -> bool {
        self >= Metric::JainHosts
    }
}

impl Serialize for Metric {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.column())
    }
}

/// The metrics that apply to a run, an algorithm or a flow. All values are finite.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Metrics(BTreeMap<Metric, f64>);

impl Metrics {
    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.0.get(&metric).copied()
    }

    /// A value that doesn't exist, such as a share of nothing, is left out.
    pub(crate) fn set(&mut self, metric: Metric, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            self.0.insert(metric, value);
        }
    }
}

/// For tests: panics if the metric doesn't apply.
impl Index<Metric> for Metrics {
    type Output = f64;

    fn index(&self, metric: Metric) -> &f64 {
        let value = self.0.get(&metric);
        value.unwrap_or_else(|| panic!("{} was not measured", metric.column()))
    }
}
