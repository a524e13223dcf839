//! `estp-testbed predict`: what the models expect of a line, without a guest.

use anyhow::{bail, ensure, Result};
use estp_units::{Rate, Share, Span};
use serde::Serialize;

use crate::analysis::MEGA;
use crate::models::{Conditions, Model, Parameters, Path};
use crate::report::Table;
use crate::results::{Meter, StoredContract, StoredLoss, FORMAT};

/// IPv4, TCP and the timestamp option.
const HEADER_BYTES: u32 = 52;

#[derive(Clone, Debug, clap::Args)]
#[command(after_help = "Example:\n  estp-testbed predict --rtt 70ms --loss 0.1% --cir 100M")]
pub struct Predict {
    /// The round trip with empty queues, such as 70ms
    #[arg(long)]
    rtt: Span,
    /// Random loss, such as 0.1%
    #[arg(long, required_unless_present = "loss_every")]
    loss: Option<Share>,
    /// Periodic loss: every Nth segment
    #[arg(long, value_name = "N", conflicts_with = "loss", value_parser = clap::value_parser!(u32).range(2..))]
    loss_every: Option<u32>,
    /// The committed rate, such as 100M
    #[arg(long)]
    cir: Option<Rate>,
    /// The ceiling: the CIR plus the excess
    #[arg(long, requires = "cir")]
    eir: Option<Rate>,
    /// The carrier's EIR: what it allows on top of the CIR
    #[arg(long, requires = "cir", conflicts_with = "eir")]
    excess: Option<Rate>,
    /// The line's rate, if it isn't the contract's ceiling
    #[arg(long)]
    rate: Option<Rate>,
    /// The largest IP packet, in bytes
    #[arg(long, default_value_t = 1500, value_parser = clap::value_parser!(u32).range(576..=65535))]
    mtu: u32,
    /// Bytes that the line counts beside each IP packet
    #[arg(long, default_value_t = 18, value_parser = clap::value_parser!(u32).range(..=255))]
    overhead: u32,
    /// The models' b. Linux acts as 1, even with delayed ACKs
    #[arg(long, value_name = "B", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=64))]
    segments_per_ack: u32,
    /// A fixed τ for estp_adaptive; 0 is adaptive
    #[arg(long, default_value_t = 0)]
    tau: u64,
    /// estp_gaimd's increase in 1/256; 0 is the friendly value
    #[arg(long, default_value_t = 0)]
    gaimd_alpha: u64,
    /// estp_gaimd's β in 1/256
    #[arg(long, default_value_t = 224, value_parser = clap::value_parser!(u64).range(1..=255))]
    gaimd_beta: u64,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Forecast {
    format: u32,
    limit_mbit: Option<f64>,
    predictions: Vec<Row>,
    doubt: Option<&'static str>,
}

#[derive(Serialize)]
struct Row {
    algorithm: &'static str,
    model: Model,
    goodput_mbit: f64,
}

impl Predict {
    /// The text to print.
    pub fn answer(&self) -> Result<String> {
        let forecast = self.forecast()?;
        Ok(match self.json {
            true => serde_json::to_string_pretty(&forecast)? + "\n",
            false => forecast.text(),
        })
    }

    fn forecast(&self) -> Result<Forecast> {
        let parameters = Parameters::from([
            ("tau".into(), self.tau),
            ("gaimd_alpha".into(), self.gaimd_alpha),
            ("gaimd_beta".into(), self.gaimd_beta),
        ]);
        let conditions = Conditions {
            path: self.path()?,
            mss: self.mtu - HEADER_BYTES,
            contract: self.contract()?,
            parameters: &parameters,
        };
        ensure!(
            self.rate != Some(Rate::ZERO),
            "--rate is 0: give the line's rate, such as 1G"
        );
        let line_bps = self.rate.map(|rate| rate.bps() as f64);
        let limit_bps = line_bps
            .or(conditions.contract.map(|c| c.ceiling_bps))
            .map(|bps| {
                let overhead = self.overhead;
                Meter { bps, overhead }.goodput_bps(conditions.mss, self.mtu)
            });

        let mut algorithms = vec!["reno", "estp_gaimd", "estp_adaptive"];
        algorithms.extend(self.cir.map(|_| "estp_classic"));
        let fitting = |name| Some((name, conditions.predict(name)?));
        let mut predictions: Vec<_> = algorithms.into_iter().filter_map(fitting).collect();
        predictions.insert(1, ("reno", conditions.padhye()));
        let committed = conditions.committed(self.mtu);
        // On a line that is slower than its contract, the circuit breaker decides.
        let kept = committed.filter(|it| limit_bps.is_none_or(|limit| it.goodput_bps <= limit));
        predictions.extend(kept.map(|prediction| ("estp", prediction)));
        let rows = predictions.into_iter().map(|(algorithm, prediction)| Row {
            algorithm,
            model: prediction.model,
            goodput_mbit: prediction.goodput_bps.min(limit_bps.unwrap_or(f64::MAX)) / MEGA,
        });
        Ok(Forecast {
            format: FORMAT,
            limit_mbit: limit_bps.map(|bps| bps / MEGA),
            predictions: rows.collect(),
            doubt: conditions.doubt(),
        })
    }

    fn path(&self) -> Result<Path> {
        ensure!(
            self.rtt != Span::ZERO,
            "--rtt is 0: give the line's round trip, such as 70ms"
        );
        let random = self.loss.map(|share| StoredLoss::Random(share.fraction()));
        let loss = random.or(self.loss_every.map(StoredLoss::Periodic));
        let Some(mut path) = Path::new(self.rtt.secs(), loss.unwrap_or_default()) else {
            bail!(
                "the models need a loss above 0% and below 100%: \
                 to see what a clean line does, run a scenario"
            );
        };
        path.segments_per_ack = self.segments_per_ack.into();
        Ok(path)
    }

    fn contract(&self) -> Result<Option<StoredContract>> {
        let Some(cir) = self.cir else { return Ok(None) };
        ensure!(
            cir != Rate::ZERO,
            "--cir is 0: leave it out for a line with no contract"
        );
        let eir = self.eir.filter(|&eir| eir != Rate::ZERO).unwrap_or(cir);
        ensure!(
            eir >= cir,
            "--eir {eir} is below --cir {cir}. It is the ceiling: \
             for {eir} on top of the CIR, use --excess {eir}"
        );
        Ok(Some(StoredContract {
            cir_bps: cir.bps() as f64,
            ceiling_bps: eir.bps() as f64 + self.excess.map_or(0.0, |rate| rate.bps() as f64),
            cbs_bytes: None,
            overhead: self.overhead,
        }))
    }
}

impl Forecast {
    fn text(&self) -> String {
        let header = [("Algorithm", ""), ("Model", ""), ("Goodput", "Mbit/s")];
        let row = |row: &Row| {
            let goodput = format!("{:.3}", row.goodput_mbit);
            vec![row.algorithm.into(), row.model.to_string(), goodput]
        };
        let table = Table {
            header: header
                .map(|(title, unit)| (title.into(), unit.into()))
                .into(),
            names: 2,
            rows: self.predictions.iter().map(row).collect(),
        };
        let limit = self.limit_mbit.map(|limit| {
            format!(
                "The line's limit is {limit:.3} Mbit/s. \
                 The models leave out the bursts that a policer drops.\n"
            )
        });
        let doubt = self.doubt.map(|doubt| format!("{doubt}\n"));
        table.text() + &limit.unwrap_or_default() + &doubt.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Arguments {
        #[command(flatten)]
        predict: Predict,
    }

    fn forecast(arguments: &str) -> Result<Forecast> {
        let words = ["predict"].into_iter().chain(arguments.split(' '));
        Arguments::try_parse_from(words)?.predict.forecast()
    }

    #[test]
    fn reno_follows_mathis_until_the_line_is_full() {
        let reno = |arguments| forecast(arguments).unwrap().predictions[0].goodput_mbit;
        // 1.31/(0.05·0.1) segments of 1448 bytes, and 2 Mbit/s of frames of 1518 bytes.
        assert!((reno("--rtt 50ms --loss 1%") - 3.035).abs() < 1e-3);
        assert!((reno("--rtt 50ms --loss 1% --cir 1M --excess 1M") - 1.908).abs() < 1e-3);
    }

    #[test]
    fn estp_is_expected_to_keep_its_cir_and_the_models_range_is_told() {
        let of_estp = |it: &Forecast| it.predictions.iter().any(|row| row.algorithm == "estp");
        let usual = forecast("--rtt 70ms --loss 0.1% --cir 100M").unwrap();
        // 100 · 1448/1518 · 0.999
        assert!((usual.predictions[5].goodput_mbit - 95.293).abs() < 1e-3);
        assert!(of_estp(&usual) && usual.doubt.is_none());
        let far = forecast("--rtt 100ms --loss 3% --cir 50M").unwrap();
        assert!(far.text().contains("estp_classic will get less"));
        let lossy = forecast("--rtt 10ms --loss 20% --cir 50M").unwrap();
        assert!(!of_estp(&lossy) && lossy.text().contains("run a scenario"));
        let slow = forecast("--rtt 10ms --loss 1% --cir 50M --rate 20M").unwrap();
        assert!(!of_estp(&slow));
    }

    #[test]
    fn a_line_that_no_model_covers_is_refused_with_the_cure() {
        for (arguments, cure) in [
            ("--rtt 50ms --loss 0%", "run a scenario"),
            ("--rtt 0ms --loss 1%", "such as 70ms"),
            (
                "--rtt 50ms --loss 1% --cir 100M --eir 50M",
                "--excess 50Mbit",
            ),
            ("--rtt 50ms", "--loss"),
        ] {
            let error = forecast(arguments).err().unwrap().to_string();
            assert!(error.contains(cure), "{error}");
        }
    }
}
