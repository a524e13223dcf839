//! Bars that lie on their side, so that each has room for its name and its figure.

use maud::{html, Markup};

use super::frame::{fit, frame, stroke, tenths, CHARACTER, FAINT_INK, GRID, INK, TOP, WIDTH};
use super::scale::Scale;
use super::{reach, Colour, Style, BOUND_REACH};

const ROW: f64 = 24.0;
const MAX_LABEL: usize = 32;
/// The column of figures, right of the bars.
const FIGURES: f64 = 120.0;

#[derive(Clone, Debug)]
pub struct BarChart {
    pub title: String,
    pub subtitle: String,
    pub axis_label: String,
    pub blocks: Vec<Block>,
}

/// Bars to be compared with each other.
#[derive(Clone, Debug)]
pub struct Block {
    pub heading: String,
    pub bars: Vec<Bar>,
    /// Drawn across all its bars.
    pub bounds: Vec<Mark>,
}

#[derive(Clone, Debug)]
pub struct Bar {
    pub label: String,
    pub colour: Colour,
    pub value: f64,
    pub error: f64,
    pub figure: String,
    /// What theory expects.
    pub expected: Option<Mark>,
}

#[derive(Clone, Debug)]
pub struct Mark {
    pub label: String,
    pub colour: Colour,
    pub value: f64,
}

struct BarCanvas {
    left: f64,
    scale: Scale,
}

impl BarChart {
    pub fn svg(&self) -> Markup {
        let bars = || self.blocks.iter().flat_map(|block| &block.bars);
        let expected = || bars().filter_map(|bar| bar.expected.as_ref());
        let data_top = (bars().map(|bar| reach(bar.value, bar.error)))
            .chain(expected().map(|mark| mark.value))
            .fold(0.0, f64::max);
        let near = |mark: &&Mark| mark.value <= BOUND_REACH * data_top;
        let bounds = || {
            self.blocks
                .iter()
                .flat_map(|block| &block.bounds)
                .filter(near)
        };
        let top = bounds().map(|mark| mark.value).fold(data_top, f64::max);
        let longest = bars()
            .map(|bar| bar.label.chars().count())
            .max()
            .unwrap_or(0);
        let canvas = BarCanvas {
            left: tenths(30.0 + CHARACTER * longest.min(MAX_LABEL) as f64),
            scale: Scale::linear(0.0, 1.03 * top),
        };

        let mut y = TOP;
        let mut blocks = Vec::new();
        for block in &self.blocks {
            let heading_y = y + 15.0;
            y += if block.heading.is_empty() { 0.0 } else { ROW };
            let height = ROW * block.bars.len() as f64;
            blocks.push(html! {
                text x="16" y=(heading_y) font-weight="600" { (fit(&block.heading, 96)) }
                @for (value, _) in &canvas.scale.ticks {
                    path d={ "M" (canvas.x(*value)) " " (y) "v" (height) } stroke=(GRID) {}
                }
                @for (row, bar) in block.bars.iter().enumerate() { (canvas.bar(bar, y + ROW * (row as f64 + 0.5))) }
                @for mark in block.bounds.iter().filter(near) {
                    (stroke(Style::Bound, mark.colour, &format!("M{} {y}v{height}", canvas.x(mark.value))))
                }
            });
            y += height + 8.0;
        }

        let line = |mark: &Mark| stroke(Style::Bound, mark.colour, "M0 0h24");
        let mut legend: Vec<_> = (bounds().map(|mark| (line(mark), mark.label.as_str())))
            .chain(expected().map(|mark| (diamond(mark, 16.0, 0.0), mark.label.as_str())))
            .collect();
        legend.sort_by_key(|entry| entry.1);
        legend.dedup_by_key(|entry| entry.1);
        let content = html! {
            @for block in blocks { (block) }
            g text-anchor="middle" {
                @for (value, label) in &canvas.scale.ticks {
                    text x=(canvas.x(*value)) y=(y + 9.0) fill=(FAINT_INK) { (label) }
                }
                text x=(canvas.x(top / 2.0)) y=(y + 30.0) { (fit(&self.axis_label, 60)) }
            }
        };
        frame([&self.title, &self.subtitle], content, y + 32.0, legend)
    }
}

impl BarCanvas {
    fn x(&self, value: f64) -> f64 {
        let fraction = self.scale.fraction(value).clamp(0.0, 1.0);
        tenths(self.left + (WIDTH - FIGURES - self.left) * fraction)
    }

    fn bar(&self, bar: &Bar, middle: f64) -> Markup {
        let (low, high) = (self.x(bar.value - bar.error), self.x(bar.value + bar.error));
        html! {
            text x=(self.left - 8.0) y=(middle + 4.5) text-anchor="end" { (fit(&bar.label, MAX_LABEL)) }
            rect x=(self.left) y=(middle - 9.0) width=(tenths(self.x(bar.value) - self.left)) height="18" fill=(bar.colour) {}
            @if high - low > 1.0 {
                path d=(format!("M{low} {middle}m0-4v8m0-4H{high}m0-4v8")) stroke=(INK) fill="none" {}
            }
            @if let Some(mark) = &bar.expected { (diamond(mark, self.x(mark.value), middle)) }
            text x=(WIDTH - FIGURES + 8.0) y=(middle + 4.5) { (bar.figure) }
        }
    }
}

fn diamond(mark: &Mark, x: f64, y: f64) -> Markup {
    html! { path d={ "M" (x) " " (y) "m0-6l6 6-6 6-6-6z" } fill="#fff" stroke=(mark.colour) stroke-width="1.5" {} }
}
