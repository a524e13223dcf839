//! What all charts share. The SVG uses no ids and no style sheet, so it can stand alone or in a page.

use maud::{html, Markup};

use super::{Colour, Style};
use crate::text::printable;

pub const WIDTH: f64 = 760.0;
/// Where the plot begins, under the titles.
pub const TOP: f64 = 62.0;
/// A generous mean width of a character, since the reader's font is unknown.
pub const CHARACTER: f64 = 7.4;
pub const INK: Colour = "#1f2328";
pub const FAINT_INK: Colour = "#59636e";
pub const GRID: Colour = "#e1e4e8";
const LEGEND_LEFT: f64 = 68.0;
const LEGEND_ROW: f64 = 21.0;

/// `bottom` is where `content` ends. Each entry of the legend is a swatch and a label.
pub fn frame(
    titles: [&str; 2],
    content: Markup,
    bottom: f64,
    legend: Vec<(Markup, &str)>,
) -> Markup {
    let (mut x, mut y) = (WIDTH, bottom);
    let mut entries = Vec::new();
    for (swatch, label) in legend {
        let label = fit(label, 80);
        let capitals = label.chars().filter(|c| c.is_uppercase()).count();
        let width = 44.0 + CHARACTER * (label.chars().count() as f64 + 0.4 * capitals as f64);
        if x + width > WIDTH {
            (x, y) = (LEGEND_LEFT, y + LEGEND_ROW);
        }
        entries.push(html! {
            g transform={ "translate(" (tenths(x)) " " (y) ")" } {
                (swatch)
                text x="30" y="4.5" { (label) }
            }
        });
        x += width;
    }
    let ([title, subtitle], height) = (titles, y + 16.0);
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 " (WIDTH) " " (height) }
            width=(WIDTH) height=(height) role="img" font-size="13" fill=(INK)
            font-family="system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
        {
            title { (printable(title)) ". " (printable(subtitle)) }
            rect width="100%" height="100%" fill="#fff" {}
            text x="16" y="25" font-size="17" font-weight="600" { (fit(title, 72)) }
            text x="16" y="45" fill=(FAINT_INK) { (fit(subtitle, 108)) }
            (content)
            @for entry in entries { (entry) }
        }
    }
}

pub fn stroke(style: Style, colour: Colour, outline: &str) -> Markup {
    let (width, dashes) = match style {
        Style::Line => (1.7, None),
        Style::Measured => (2.0, None),
        Style::Dotted => (2.6, Some("0.1 5")),
        Style::Bound => (1.3, Some("6 6")),
        Style::Dots => (4.5, None),
        Style::Events => (1.0, None),
    };
    html! {
        path d=(outline) fill="none" stroke=(colour) stroke-width=(width)
            stroke-dasharray=[dashes] stroke-linecap="round" stroke-linejoin="round" {}
    }
}

pub fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

pub fn fit(text: &str, characters: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= characters {
        return text;
    }
    text.chars().take(characters - 1).chain(['…']).collect()
}
