//! Draws the benchmark's ratios as an SVG chart: one bar per row, starting at 1x, on a logarithmic
//! axis.

use crate::row::{Row, Target, Unit, Verdict};

const WIDTH: f64 = 960.0;
const MARGIN: f64 = 20.0;
const PLOT_LEFT: f64 = 460.0;
const PLOT_RIGHT: f64 = 870.0;
const PLOT_TOP: f64 = 116.0;
const LINE: f64 = 20.0;
const GROUP_GAP: f64 = 7.0;

const INK: &str = "#1f2328";
const FAINT: &str = "#59636e";
const MET: &str = "#3a86c8";
const MISSED: &str = "#e0701f";
const UNJUDGED: &str = "#a9b3bd";

/// The ratios at the two ends of the plot.
struct Axis(f64, f64);

impl Axis {
    fn around(bars: &[(&Row, f64)]) -> Self {
        let goals = bars.iter().filter_map(|(row, _)| marks(row)).map(|(_, goal)| goal);
        let values = bars.iter().map(|(_, ratio)| *ratio).chain(goals);
        values
            .fold(Self(0.8, 2.2), |Self(low, high), v| Self(low.min(v / 1.15), high.max(v * 1.15)))
    }

    fn x(&self, ratio: f64) -> f64 {
        PLOT_LEFT + (PLOT_RIGHT - PLOT_LEFT) * (ratio / self.0).ln() / (self.1 / self.0).ln()
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        let steps: &[f64] = if self.1 / self.0 > 2_000.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let ticks =
            (-6..7).flat_map(move |power| steps.iter().map(move |s| s / 10f64.powi(-power)));
        ticks.filter(|tick| (self.0..=self.1).contains(tick))
    }
}

fn marks(row: &Row) -> Option<(f64, f64)> {
    if let Target::Reach(must, goal) = row.target { Some((must, goal)) } else { None }
}

fn text(x: f64, y: f64, style: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<text x="{x:.1}" y="{:.1}" {style}>{content}</text>"#, y + 4.0)
}

fn bar(from: f64, to: f64, y: f64, colour: &str) -> String {
    let (x, y, width) = (from.min(to), y - 6.0, (to - from).abs().max(1.0));
    format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="12" fill="{colour}"/>"#)
}

fn upright(x: f64, top: f64, bottom: f64, colour: &str, width: u8) -> String {
    format!(r#"<path d="M{x:.1} {top:.1}V{bottom:.1}" stroke="{colour}" stroke-width="{width}"/>"#)
}

fn must_mark(x: f64, y: f64) -> String {
    upright(x, y - 8.0, y + 8.0, INK, 2)
}

fn goal_mark(x: f64, y: f64) -> String {
    format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3.5" fill="white" stroke="{INK}"/>"#)
}

fn heading(setting: &str, bars: &[(&Row, f64)]) -> Vec<String> {
    let title = "How many times better setd is than the best of Redis and Valkey (log scale)";
    let mut parts = vec![
        text(MARGIN, 26.0, r#"font-size="17" font-weight="bold""#, title),
        text(MARGIN, 50.0, &format!(r#"fill="{FAINT}""#), setting),
    ];
    let y = 76.0;
    let swatch = |x: f64, colour| bar(x, x + 14.0, y, colour);
    let mut keys = vec![(swatch(MARGIN, MET), "target met"), (swatch(140.0, MISSED), "missed")];
    if bars.iter().any(|(row, _)| marks(row).is_some()) {
        keys.extend([(must_mark(270.0, y), "must reach"), (goal_mark(390.0, y), "goal")]);
    } else {
        keys.push((swatch(260.0, UNJUDGED), "no target"));
    }
    for ((symbol, label), x) in keys.into_iter().zip([40.0, 160.0, 280.0, 400.0]) {
        parts.extend([symbol, text(x, y, "", label)]);
    }
    parts
}

pub fn draw(setting: &str, rows: &[&Row]) -> String {
    let drawn = rows.iter().filter(|row| row.target != Target::Detail && row.unit != Unit::Factor);
    let bars: Vec<_> = drawn.filter_map(|row| Some((*row, row.ratio()?))).collect();
    let axis = Axis::around(&bars);

    let (mut plot, mut bottom) = (Vec::new(), PLOT_TOP);
    for group in bars.chunk_by(|(above, _), (below, _)| above.group == below.group) {
        for &(row, ratio) in group {
            let y = bottom + LINE / 2.0;
            let colour = match row.verdict() {
                Verdict::Goal | Verdict::Met => MET,
                Verdict::Missed => MISSED,
                Verdict::Unjudged | Verdict::NotRun(_) => UNJUDGED,
            };
            let value = Unit::Factor.show(ratio);
            plot.extend([
                text(PLOT_LEFT - 8.0, y, r#"text-anchor="end""#, &row.name),
                bar(axis.x(1.0), axis.x(ratio), y, colour),
                text(WIDTH - MARGIN, y, r#"text-anchor="end" font-weight="bold""#, &value),
            ]);
            if let Some((must, goal)) = marks(row) {
                plot.extend([must_mark(axis.x(must), y), goal_mark(axis.x(goal), y)]);
            }
            bottom += LINE;
        }
        let (y, right) = (bottom + GROUP_GAP / 2.0, WIDTH - MARGIN);
        plot.push(format!(r##"<path d="M{MARGIN} {y}H{right}" stroke="#eceff2"/>"##));
        bottom += GROUP_GAP;
    }

    let mut parts = heading(setting, &bars);
    for tick in axis.ticks() {
        let colour = if tick == 1.0 { FAINT } else { "#dde2e7" };
        parts.push(upright(axis.x(tick), PLOT_TOP - 2.0, bottom, colour, 1));
        let style = format!(r#"text-anchor="middle" font-size="11" fill="{FAINT}""#);
        let label = format!("{}x", tick as f32);
        parts.extend(
            [PLOT_TOP - 12.0, bottom + 10.0].map(|y| text(axis.x(tick), y, &style, &label)),
        );
    }
    let (body, height) = ([parts, plot].concat().join("\n"), bottom + 32.0);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}"
font-family="Helvetica, Arial, sans-serif" font-size="12" fill="{INK}">
<rect width="100%" height="100%" fill="white"/>
{body}
</svg>
"#
    )
}
