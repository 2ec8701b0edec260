//! Formats the benchmark's rows as text for the terminal, and as Markdown.

use std::fs;
use std::path::Path;

use crate::chart;
use crate::failure::Result;
use crate::row::{Row, Target, Unit, Verdict};

const COLUMNS: [&str; 10] = [
    "Workload",
    "setd",
    "Redis",
    "Valkey 8",
    "Valkey 9",
    "Ratio",
    "Must",
    "Goal",
    "Result",
    "Per member",
];
const LEGEND: &str = "A ratio is the best peer's figure over setd's; for throughput, the reverse. \
    The cost per member is setd's, then the best peer's.";

fn cells(row: &Row) -> [String; 10] {
    let show =
        |unit: Unit, figure: Option<f64>| figure.map_or("-".into(), |value| unit.show(value));
    let [setd, redis, valkey, valkey9] = row.figures.map(|figure| show(row.unit, figure));
    let (must, goal) = match row.target {
        Target::Reach(must, goal) | Target::Factor(must, goal) => {
            (format!("{must}x"), format!("{goal}x"))
        }
        Target::Ahead => ("ahead".into(), String::new()),
        Target::NoWorse => ("1x".into(), String::new()),
        Target::AtMost(bound) => (format!("≤{}", row.unit.show(bound)), String::new()),
        Target::Shown | Target::Detail => Default::default(),
    };
    let result = match row.verdict() {
        Verdict::Goal => "goal".into(),
        Verdict::Met => "met".into(),
        Verdict::Missed => "MISSED".into(),
        Verdict::Unjudged => String::new(),
        Verdict::NotRun(reason) => format!("not run: {reason}"),
    };
    let per_member = row.members.map_or(String::new(), |members| {
        let each = |figure: Option<f64>| show(row.unit, figure.map(|all| all / members as f64));
        format!("{} / {}", each(row.setd()), each(row.best_peer()))
    });
    let ratio = show(Unit::Factor, row.ratio().filter(|_| row.unit != Unit::Factor));
    [row.name.clone(), setd, redis, valkey, valkey9, ratio, must, goal, result, per_member]
}

fn align(
    [name, setd, redis, valkey, valkey9, ratio, must, goal, result, each]: [String; 10],
) -> String {
    let figures = format!("{setd:>9}{redis:>9}{valkey:>9}{valkey9:>9}{ratio:>8}{must:>8}{goal:>6}");
    format!("{name:66}{figures}  {result:7}{each}").trim_end().into()
}

pub fn text_header() -> String {
    format!("{LEGEND}\n\n{}", align(COLUMNS.map(String::from)))
}

pub fn text_line(row: &Row) -> String {
    align(cells(row))
}

/// Returns the count of each verdict, then every miss and failure. The text is also valid Markdown.
pub fn summary(rows: &[Row], failures: &[String]) -> String {
    let with = |verdict| rows.iter().filter(move |row| row.verdict() == verdict);
    let goals = with(Verdict::Goal).count();
    let mut text = format!(
        "Met: {} ({goals} at their goal). Missed: {}. Not run: {}. Failures: {}.\n",
        goals + with(Verdict::Met).count(),
        with(Verdict::Missed).count(),
        rows.iter().filter(|row| row.not_run.is_some()).count(),
        failures.len()
    );
    for row in with(Verdict::Missed) {
        let [name, setd, _, _, _, ratio, must, ..] = cells(row);
        let reached =
            if matches!(row.target, Target::AtMost(_) | Target::Factor(..)) { setd } else { ratio };
        text += &format!("\n- Missed: {name}: {reached} (must: {must})");
    }
    text.extend(failures.iter().map(|failure| format!("\n- Failed: {failure}")));
    text
}

pub fn write(directory: &Path, setting: &str, rows: &[Row], failures: &[String]) -> Result {
    fs::create_dir_all(directory)?;
    let (mut headline, mut stalls, mut others) = (Vec::new(), Vec::new(), Vec::new());
    // A detail row stays with the row above it.
    for family in rows.chunk_by(|_, next| next.target == Target::Detail) {
        let part = match family[0].target {
            _ if family[0].group.starts_with("stalls") => &mut stalls,
            Target::Reach(..) => &mut headline,
            _ => &mut others,
        };
        part.extend(family);
    }
    let mut page = format!("{setting}.\n\n{LEGEND}\n");
    let parts = [
        ("Main workloads", "ratios", headline),
        ("Waits beside long commands", "stall-ratios", stalls),
        ("Other workloads", "other-ratios", others),
    ];
    for (title, file, rows) in parts {
        page += &format!("\n## {title}\n\n| {} |\n", COLUMNS.join(" | "));
        page += "|---|--:|--:|--:|--:|--:|--:|--:|---|--:|\n";
        page.extend(rows.iter().map(|row| format!("| {} |\n", cells(row).join(" | "))));
        fs::write(directory.join(file).with_extension("svg"), chart::draw(setting, &rows))?;
    }
    page += &format!("\n## Summary\n\n{}\n", summary(rows, failures).trim_end());
    Ok(fs::write(directory.join("results.md"), page)?)
}
