//! Traces: all algorithms' goodput at a point of the sweep, and one run of each in detail.

use anyhow::Result;

use super::{palette, sentences, spread, Bounds, Palette, Plot};
use crate::analysis::{by_flow, FlowTrace, MEGA};
use crate::report::chart::{Colour, LineChart, Series, Style, XAxis};
use crate::report::{number, Group, Summary};
use crate::results::{Run, Sample, Store, Window};

/// So many runs are drawn, which keeps the page to a few megabytes.
const MAX_RUNS: usize = 80;
/// More lines in a chart can't be told apart.
const MAX_FLOWS: usize = 8;
/// Goodput is averaged so that its line has at most this many points.
const GOODPUT_POINTS: f64 = 150.0;
/// With more loss events a window's teeth run together, so the last few get a chart of their own.
const LEGIBLE_LOSSES: usize = 60;
const CLOSE_UP_LOSSES: usize = 15;

/// The traces at one point of the sweep.
pub struct TimePlots {
    pub point: String,
    pub overview: Option<Plot>,
    /// A heading and the charts of one run of each algorithm.
    pub runs: Vec<(String, Vec<Plot>)>,
}

/// A run with its trace.
struct Traced<'a> {
    run: &'a Run,
    flows: Vec<FlowTrace<'a>>,
    colour: Colour,
}

/// The charts, and whether any point was passed over.
pub fn plots(
    summary: &Summary,
    store: &Store,
    palette: &Palette,
) -> Result<(Vec<TimePlots>, bool)> {
    let points: Vec<&[Group]> = summary.points().collect();
    let most = (MAX_RUNS / points[0].len()).max(1);
    let thinned = points.len() > most;
    let plots = spread(points, most)
        .into_iter()
        .map(|groups| at_point(groups, store, palette));
    Ok((plots.collect::<Result<_>>()?, thinned))
}

fn at_point(groups: &[Group], store: &Store, palette: &Palette) -> Result<TimePlots> {
    let point = number::point(&groups[0].swept);
    let mut overview: Option<(String, LineChart)> = None;
    let mut runs = Vec::new();
    for group in groups {
        // An invalid run is drawn if there is no other: its trace shows what went wrong.
        let Some(&index) = group.runs.iter().chain(&group.invalid_runs).next() else {
            continue;
        };
        let (run, trace) = (store.load(index)?, store.load_trace(index)?);
        let traced = Traced {
            run: &run,
            flows: by_flow(&run, &trace),
            colour: palette.colour(&run.algorithm),
        };
        if run.invalid.is_none() {
            let (_, chart) = overview.get_or_insert_with(|| traced.overview(&point));
            let bounds = chart.series.partition_point(|s| s.style != Style::Bound);
            chart
                .series
                .insert(bounds, traced.total_goodput(&run.algorithm, traced.colour));
        }
        runs.push((traced.heading(), traced.details(&point)));
    }
    Ok(TimePlots {
        point,
        overview: overview.and_then(|(name, chart)| Plot::of_lines(name, &chart)),
        runs,
    })
}

impl Traced<'_> {
    fn heading(&self) -> String {
        let validity = if self.run.invalid.is_some() {
            " (invalid)"
        } else {
            ""
        };
        format!("{}, run {}{validity}", self.run.algorithm, self.run.index)
    }

    /// The frame and the bounds, to which each algorithm adds its line.
    fn overview(&self, point: &str) -> (String, LineChart) {
        let mut chart = self.chart("Goodput over time", "Goodput (Mbit/s)", self.bounds());
        chart.subtitle = sentences(&[point, "The first run of each algorithm"]);
        let name = format!("goodput-over-time-{:06}", self.run.index);
        (name, chart)
    }

    fn details(&self, point: &str) -> Vec<Plot> {
        let count = self.flows.len();
        let some = (count > MAX_FLOWS).then(|| format!("{MAX_FLOWS} of {count} flows"));
        let subtitle = sentences(&[&self.heading(), point, &some.unwrap_or_default()]);
        let rtt = self.each_flow(
            |flow| sampled(flow, |sample| Some(1e3 * sample.rtt_s?)),
            Style::Line,
        );
        let alpha = |flow: &FlowTrace| {
            let losses = flow.losses.iter();
            losses
                .filter_map(|l| Some((l.time_s, f64::from(l.alpha?))))
                .collect()
        };
        let charts = [
            (
                "goodput",
                self.chart("Goodput of each flow", "Goodput (Mbit/s)", self.shares()),
            ),
            ("window", self.chart("Window", "Segments", self.windows())),
            ("window-close-up", self.close_up()),
            ("rtt", self.chart("Smoothed RTT", "RTT (ms)", rtt)),
            (
                "alpha",
                self.chart(
                    "Distance between losses",
                    "α (segments)",
                    self.each_flow(alpha, Style::Dots),
                ),
            ),
        ];
        let plot = |(kind, mut chart): (&str, LineChart)| {
            chart.subtitle.clone_from(&subtitle);
            let name = format!("run-{:06}-{kind}", self.run.index);
            Plot::of_lines(name, &chart)
        };
        charts.into_iter().filter_map(plot).collect()
    }

    fn chart(&self, title: &str, y_label: &str, series: Vec<Series>) -> LineChart {
        LineChart {
            title: title.into(),
            x_label: "Time (s)".into(),
            y_label: y_label.into(),
            series,
            warm_up: Some(self.run.measured.from_s).filter(|&until| until > 0.0),
            ..LineChart::default()
        }
    }

    fn bounds(&self) -> Vec<Series> {
        let steps = self.run.phases().flat_map(|(phase, line)| {
            let bounds = Bounds::of(self.run, line);
            [phase.from_s, phase.to_s].map(|time_s| (time_s.min(self.run.measured.to_s), bounds))
        });
        Bounds::series(&steps.collect::<Vec<_>>())
    }

    /// A lone flow's goodput is in the overview already.
    fn shares(&self) -> Vec<Series> {
        if self.flows.len() < 2 {
            return Vec::new();
        }
        let own = |flow: &FlowTrace| {
            let alive = |span: &Window| match flow.samples[..] {
                [first, .., last] => span.to_s > first.time_s && span.from_s < last.time_s,
                _ => false,
            };
            let point = |span: Window| (middle(span), flow.goodput_bps(span) / MEGA);
            self.intervals().filter(alive).map(point).collect()
        };
        let mut series = self.each_flow(own, Style::Line);
        // Beside the sum of many flows, each would be a flat line at the bottom.
        if self.flows.len() <= MAX_FLOWS {
            series.push(self.total_goodput("all flows", palette::GREY));
            series.extend(self.bounds());
        }
        series
    }

    fn total_goodput(&self, label: &str, colour: Colour) -> Series {
        let mut totals: Vec<_> = self.intervals().map(|span| (span, 0.0)).collect();
        // Flow by flow, so that the samples of thousands don't push each other out of the cache.
        for flow in &self.flows {
            for (span, bps) in &mut totals {
                *bps += flow.goodput_bps(*span);
            }
        }
        let points = totals
            .into_iter()
            .map(|(span, bps)| (middle(span), bps / MEGA));
        Series::new(label, colour, Style::Line, points)
    }

    /// Several round trips each, or an ACK-clocked flow's bursts would show as noise.
    fn intervals(&self) -> impl Iterator<Item = Window> {
        let end_s = self.run.measured.to_s;
        let spacing_s = self
            .flows
            .iter()
            .filter_map(FlowTrace::spacing_s)
            .fold(0.0, f64::max);
        let length_s = (4.0 * self.run.line.rtt_s).min(end_s / 20.0).max(spacing_s);
        let count = (end_s / length_s).round().clamp(1.0, GOODPUT_POINTS);
        let traced = self.flows.iter().any(|flow| flow.samples.len() > 1);
        (0..if traced { count as u32 } else { 0 }).map(move |nth| Window {
            from_s: end_s * f64::from(nth) / count,
            to_s: end_s * f64::from(nth + 1) / count,
        })
    }

    fn windows(&self) -> Vec<Series> {
        let [flow] = &self.flows[..] else {
            let window =
                |flow: &FlowTrace| sampled(flow, |sample| Some(sample.law_window().into()));
            return self.each_flow(window, Style::Line);
        };
        let line = |label: &str, colour, style, pick: fn(&Sample) -> Option<u32>| {
            let value = |sample: &Sample| pick(sample).filter(|&value| value > 0).map(f64::from);
            Series::new(label, colour, style, sampled(flow, value))
        };
        let paced = flow.samples.iter().any(|sample| sample.window.is_some());
        let [law, beside] = if paced {
            [
                line("window W", self.colour, Style::Line, |s| s.window),
                line("cwnd, with headroom", palette::GREY, Style::Line, |s| {
                    Some(s.cwnd)
                }),
            ]
        } else {
            [
                line("cwnd", self.colour, Style::Line, |s| Some(s.cwnd)),
                line("ssthresh", palette::GREY, Style::Line, |s| s.ssthresh),
            ]
        };
        let losses = flow.losses.iter().map(|loss| (loss.time_s, 0.0));
        vec![
            law,
            beside,
            line("CWND_MIN", palette::FLOOR, Style::Bound, |s| s.cwnd_min),
            line("CWND_MAX", palette::CEILING, Style::Bound, |s| s.cwnd_max),
            Series::new("loss", palette::BLACK, Style::Events, losses),
        ]
    }

    /// Empty unless the run has one flow, whose samples resolve its many teeth.
    fn close_up(&self) -> LineChart {
        let from_s = match &self.flows[..] {
            [flow] if flow.losses.len() > LEGIBLE_LOSSES => {
                let from_s = flow.losses[flow.losses.len() - CLOSE_UP_LOSSES].time_s;
                let samples = flow.samples.iter().filter(|it| it.time_s >= from_s);
                (samples.count() >= 3 * CLOSE_UP_LOSSES).then_some(from_s)
            }
            _ => None,
        };
        let Some(from_s) = from_s else {
            return LineChart::default();
        };
        let mut series = self.windows();
        for series in &mut series {
            series.points.retain(|point| point.x >= from_s);
        }
        LineChart {
            x_axis: XAxis::Excerpt,
            warm_up: None,
            ..self.chart("Window, close up", "Segments", series)
        }
    }

    fn each_flow(
        &self,
        points: impl Fn(&FlowTrace) -> Vec<(f64, f64)>,
        style: Style,
    ) -> Vec<Series> {
        let shown = spread((0..self.flows.len()).collect(), MAX_FLOWS);
        let series = |(position, index): (usize, usize)| {
            let algorithm = &self.run.flows[index].algorithm;
            let (label, colour) = match self.flows.len() {
                1 => (algorithm.clone(), self.colour),
                // Each host has one flow.
                count if count == self.run.senders.len() => {
                    let host = self.run.flows[index].sender.saturating_add(1);
                    (format!("host {host}: {algorithm}"), palette::nth(position))
                }
                _ => (format!("flow {index}: {algorithm}"), palette::nth(position)),
            };
            Series::new(label, colour, style, points(&self.flows[index]))
        };
        shown.into_iter().enumerate().map(series).collect()
    }
}

fn sampled(flow: &FlowTrace, value: impl Fn(&Sample) -> Option<f64>) -> Vec<(f64, f64)> {
    let point = |sample: &&Sample| Some((sample.time_s, value(sample)?));
    flow.samples.iter().filter_map(point).collect()
}

fn middle(span: Window) -> f64 {
    (span.from_s + span.to_s) / 2.0
}
