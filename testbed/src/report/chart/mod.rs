//! Charts as data, and their drawing as SVG. Nothing here knows of TCP.
//!
//! The `plotters` crate would not do: it draws values beyond an axis as a plateau on its edge,
//! which reads as a clamped window, and its legend covers the data.

mod bars;
mod frame;
mod lines;
mod scale;

pub use bars::{Bar, BarChart, Block, Mark};

pub type Colour = &'static str;

/// A bound further above the data than this is left out, or it would flatten them.
const BOUND_REACH: f64 = 12.0;

#[derive(Clone, Debug, Default)]
pub struct LineChart {
    pub title: String,
    pub subtitle: String,
    pub x_label: String,
    pub x_axis: XAxis,
    pub y_label: String,
    /// The first is drawn on top.
    pub series: Vec<Series>,
    /// The x up to which the chart is shaded as warm-up, and doesn't set the height.
    pub warm_up: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum XAxis {
    /// From 0 to the last point.
    #[default]
    Time,
    /// From the first point to the last.
    Excerpt,
    /// Linear or logarithmic, whichever spreads the points better.
    Values,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub label: String,
    pub colour: Colour,
    pub style: Style,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Line,
    /// A marker with an error bar at each point, joined by a line.
    Measured,
    /// What theory expects.
    Dotted,
    /// Such as the contract.
    Bound,
    Dots,
    /// A tick along the bottom for each event; y means nothing.
    Events,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub error: f64,
}

impl Series {
    pub fn new(
        label: impl Into<String>,
        colour: Colour,
        style: Style,
        points: impl IntoIterator<Item = impl Into<Point>>,
    ) -> Self {
        let finite = |point: &Point| point.x.is_finite() && point.y.is_finite();
        Self {
            label: label.into(),
            colour,
            style,
            points: points.into_iter().map(Into::into).filter(finite).collect(),
        }
    }
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self { x, y, error: 0.0 }
    }
}

impl LineChart {
    /// Whether it has anything to show besides bounds and events.
    pub fn has_data(&self) -> bool {
        self.data().next().is_some()
    }

    fn data(&self) -> impl Iterator<Item = &Point> {
        (self.series.iter())
            .filter(|series| !matches!(series.style, Style::Bound | Style::Events))
            .flat_map(|series| &series.points)
    }
}

/// How far an axis must go for a value. A wide interval from few runs may leave the plot.
fn reach(value: f64, error: f64) -> f64 {
    value + error.min(value / 2.0)
}
