//! Draws a [`LineChart`].

use maud::{html, Markup};

use super::frame::{self, fit, frame, tenths, FAINT_INK, GRID, TOP, WIDTH};
use super::scale::Scale;
use super::{reach, Colour, LineChart, Point, Series, Style, XAxis, BOUND_REACH};

const LEFT: f64 = 68.0;
const PLOT_WIDTH: f64 = WIDTH - LEFT - 20.0;
const PLOT_HEIGHT: f64 = 280.0;
const MARKERS: [&str; 5] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.6-3.6h7.2v7.2h-7.2z",
    "m0-5l4.8 8.4h-9.6z",
    "m0-5l5 5-5 5-5-5z",
    "m0 5l4.8-8.4h-9.6z",
];

struct LineCanvas<'a> {
    x: Scale,
    y: Scale,
    series: Vec<&'a Series>,
}

impl LineChart {
    pub fn svg(&self) -> Markup {
        let canvas = LineCanvas::of(self);
        let scale_note = if canvas.x.is_logarithmic() {
            ", logarithmic"
        } else {
            ""
        };
        let content = html! {
            text transform={ "translate(18 " (TOP + PLOT_HEIGHT / 2.0) ") rotate(-90)" }
                text-anchor="middle" { (fit(&self.y_label, 42)) }
            text x=(LEFT + PLOT_WIDTH / 2.0) y=(TOP + PLOT_HEIGHT + 41.0) text-anchor="middle" {
                (fit(&self.x_label, 76)) (scale_note)
            }
            g transform={ "translate(" (LEFT) " " (TOP) ")" } {
                @if let Some(until) = self.warm_up { (canvas.warm_up(until)) }
                (canvas.axes())
                // A nested drawing clips what leaves the plot, but for a marker's radius.
                svg y="-6" width=(PLOT_WIDTH) height=(PLOT_HEIGHT + 12.0) {
                    g transform="translate(0 6)" { (canvas.all_series()) }
                }
            }
        };
        let legend = (canvas.series.iter().enumerate())
            .map(|(position, series)| (swatch(position, series), series.label.as_str()));
        frame(
            [&self.title, &self.subtitle],
            content,
            TOP + PLOT_HEIGHT + 45.0,
            legend.collect(),
        )
    }
}

impl<'a> LineCanvas<'a> {
    fn of(chart: &'a LineChart) -> Self {
        let all = || chart.series.iter().flat_map(|series| &series.points);
        let last = all().map(|point| point.x).fold(0.0, f64::max);
        let x = match &chart.x_axis {
            XAxis::Time => Scale::linear(0.0, last),
            XAxis::Excerpt => Scale::linear(all().map(|it| it.x).fold(last, f64::min), last),
            XAxis::Values => Scale::spreading(chart.data().map(|point| point.x)),
        };
        let settled = |point: &&Point| chart.warm_up.is_none_or(|until| point.x >= until);
        let reach = |point: &Point| reach(point.y, point.error);
        let highest =
            |points: &mut dyn Iterator<Item = &Point>| points.map(reach).fold(0.0, f64::max);
        let data_top = match highest(&mut chart.data().filter(settled)) {
            0.0 => highest(&mut chart.data()),
            top => top,
        };
        let bound_top = |series: &Series| match series.style {
            Style::Bound => highest(&mut series.points.iter()),
            _ => 0.0,
        };
        let series: Vec<&Series> = (chart.series.iter())
            .filter(|series| !series.points.is_empty())
            .filter(|series| bound_top(series) <= BOUND_REACH * data_top)
            .collect();
        let top = series
            .iter()
            .map(|series| bound_top(series))
            .fold(data_top, f64::max);
        let bottom = chart.data().map(|point| point.y).fold(0.0, f64::min);
        let y = Scale::linear(1.1 * bottom, 1.1 * top);
        Self { x, y, series }
    }

    fn px(&self, x: f64) -> f64 {
        tenths(PLOT_WIDTH * self.x.fraction(x))
    }

    fn py(&self, y: f64) -> f64 {
        tenths(PLOT_HEIGHT * (1.0 - self.y.fraction(y)))
    }

    fn warm_up(&self, until: f64) -> Markup {
        html! {
            rect width=(self.px(until).clamp(0.0, PLOT_WIDTH)) height=(PLOT_HEIGHT) fill="#f1f3f5" {}
            @if self.px(until) > 50.0 { text x="4" y="12" font-size="11" fill=(FAINT_INK) { "warm-up" } }
        }
    }

    fn axes(&self) -> Markup {
        html! {
            @for (value, label) in &self.y.ticks {
                path d={ "M0 " (self.py(*value)) "h" (PLOT_WIDTH) } stroke=(GRID) {}
                text x="-8" y=(self.py(*value) + 4.5) text-anchor="end" fill=(FAINT_INK) { (label) }
            }
            @for (value, label) in &self.x.ticks {
                path d={ "M" (self.px(*value)) " " (PLOT_HEIGHT) "v5" } stroke=(FAINT_INK) {}
                text x=(self.px(*value)) y=(PLOT_HEIGHT + 20.0) text-anchor="middle" fill=(FAINT_INK) {
                    (label)
                }
            }
            path d={ "M0 " (PLOT_HEIGHT) "h" (PLOT_WIDTH) } stroke=(FAINT_INK) {}
        }
    }

    /// Bounds go on top: their dashes leave a line that runs along them visible.
    fn all_series(&self) -> Markup {
        let mut order: Vec<_> = self.series.iter().enumerate().rev().collect();
        order.sort_by_key(|(_, series)| series.style == Style::Bound);
        html! { @for (position, series) in order { (self.draw(position, series)) } }
    }

    fn draw(&self, position: usize, series: &Series) -> Markup {
        let mut places: Vec<(f64, f64)> = (series.points.iter())
            .map(|point| (self.px(point.x), self.py(point.y)))
            .collect();
        match series.style {
            Style::Line | Style::Dotted | Style::Bound => stroke(series, &polyline(&places)),
            Style::Measured => html! {
                (stroke(series, &polyline(&places)))
                @for (point, &(x, y)) in series.points.iter().zip(&places) {
                    (self.error_bar(x, point, series.colour))
                    (marker(position, series.colour, x, y))
                }
            },
            Style::Dots => {
                places.sort_by_key(|&(x, y)| (x as i64 / 3, y as i64 / 3));
                places.dedup_by_key(|&mut (x, y)| (x as i64 / 3, y as i64 / 3));
                stroke(series, &path(&places, |x, y| format!("M{x} {y}h0")))
            }
            Style::Events => {
                places.dedup_by_key(|place| place.0 as i64);
                stroke(
                    series,
                    &path(&places, |x, _| format!("M{x} {PLOT_HEIGHT}v-8")),
                )
            }
        }
    }

    fn error_bar(&self, x: f64, point: &Point, colour: Colour) -> Markup {
        let (top, bottom) = (
            self.py(point.y + point.error),
            self.py(point.y - point.error),
        );
        html! {
            @if bottom - top > 1.0 {
                path d=(format!("M{x} {top}m-4 0h8m-4 0V{bottom}m-4 0h8")) stroke=(colour) fill="none" {}
            }
        }
    }
}

fn swatch(position: usize, series: &Series) -> Markup {
    match series.style {
        Style::Line | Style::Dotted | Style::Bound => stroke(series, "M0 0h24"),
        Style::Measured => html! {
            (stroke(series, "M0 0h24")) (marker(position, series.colour, 12.0, 0.0))
        },
        Style::Dots => stroke(series, "M6 2h0M13-2h0M20 1h0"),
        Style::Events => stroke(series, "M8 4v-8M13 4v-8M20 4v-8"),
    }
}

fn stroke(series: &Series, outline: &str) -> Markup {
    frame::stroke(series.style, series.colour, outline)
}

fn marker(position: usize, colour: Colour, x: f64, y: f64) -> Markup {
    html! { path d={ "M" (x) " " (y) (MARKERS[position % MARKERS.len()]) } fill=(colour) {} }
}

/// Of the places in one column of pixels only the extremes are kept, so no peak is lost.
fn polyline(places: &[(f64, f64)]) -> String {
    let mut kept = Vec::new();
    for column in places.chunk_by(|a, b| a.0 as i64 == b.0 as i64) {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let lowest = (0..column.len()).min_by(by_height).unwrap_or(0);
        let highest = (0..column.len()).max_by(by_height).unwrap_or(0);
        kept.extend([column[lowest.min(highest)], column[lowest.max(highest)]]);
    }
    kept.dedup();
    format!("M{}", path(&kept, |x, y| format!("{x},{y} ")))
}

fn path(places: &[(f64, f64)], step: impl Fn(f64, f64) -> String) -> String {
    places.iter().map(|&(x, y)| step(x, y)).collect()
}
