//! One row of the benchmark's results: a workload, the target that it has to reach, and each
//! server's figure.

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Contender {
    Setd,
    Redis,
    Valkey,
    Valkey9,
}

impl Contender {
    pub const ALL: [Self; 4] = [Self::Setd, Self::Redis, Self::Valkey, Self::Valkey9];

    pub fn name(self) -> &'static str {
        ["setd", "Redis", "Valkey 8", "Valkey 9"][self as usize]
    }

    pub fn is_valkey(self) -> bool {
        matches!(self, Self::Valkey | Self::Valkey9)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Seconds,
    Bytes,
    /// A rate, which is the only unit where more is better.
    PerSecond,
    Factor,
    Count,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        let steps: &[(f64, &str)] = match self {
            Self::Seconds => &[(1.0, " s"), (1e-3, " ms"), (1e-6, " µs"), (1e-9, " ns")],
            Self::Bytes => &[(1e9, " GB"), (1e6, " MB"), (1e3, " kB"), (1.0, " B")],
            Self::PerSecond => &[(1e6, "M/s"), (1e3, "k/s"), (1.0, "/s")],
            Self::Factor => &[(1.0, "x")],
            Self::Count => return format!("{value:.0}"),
        };
        let smallest = &steps[steps.len() - 1];
        let (step, name) = steps.iter().find(|(step, _)| value >= *step).unwrap_or(smallest);
        let value = value / step;
        let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
        format!("{value:.decimals$}{name}")
    }
}

/// Formats a count for a workload's name: 512, 200k, 1M.
pub fn count(number: usize) -> String {
    match number {
        1_000_000.. => format!("{}M", number as f64 / 1e6),
        1_000.. => format!("{}k", number as f64 / 1e3),
        _ => number.to_string(),
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    /// A headline workload: the ratio that it must reach, and its goal.
    Reach(f64, f64),
    Ahead,
    NoWorse,
    /// A bound on setd's own figure, whatever the peers do.
    AtMost(f64),
    /// A ratio between two of setd's own figures: the value that it must reach, and its goal.
    Factor(f64, f64),
    /// A figure that is reported but not judged.
    Shown,
    /// Another view of the row above, which is neither judged nor drawn.
    Detail,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Goal,
    Met,
    Missed,
    Unjudged,
    NotRun(&'static str),
}

#[derive(Clone)]
pub struct Row {
    pub group: &'static str,
    pub name: String,
    pub unit: Unit,
    pub target: Target,
    /// The number of members that one figure covers, where a cost per member makes sense.
    pub members: Option<usize>,
    pub figures: [Option<f64>; 4],
    pub not_run: Option<&'static str>,
}

impl Row {
    pub fn new(name: impl Into<String>, unit: Unit, target: Target) -> Self {
        let name = name.into();
        Self { group: "", name, unit, target, members: None, figures: [None; 4], not_run: None }
    }

    pub fn over(self, members: usize) -> Self {
        Self { members: Some(members), ..self }
    }

    pub fn setd(&self) -> Option<f64> {
        self.figures[Contender::Setd as usize]
    }

    pub fn best_peer(&self) -> Option<f64> {
        self.best_of(self.figures[Contender::Redis as usize..].iter().flatten().copied())
    }

    pub fn keep_best(&mut self, contender: Contender, figure: f64) {
        let so_far = self.figures[contender as usize];
        self.figures[contender as usize] = self.best_of(so_far.into_iter().chain([figure]));
    }

    fn best_of(&self, figures: impl Iterator<Item = f64>) -> Option<f64> {
        figures.reduce(if self.unit == Unit::PerSecond { f64::max } else { f64::min })
    }

    /// Compares setd with the best peer; above 1, setd is better. Returns `None` if a figure is
    /// missing or zero, as when a tiny load grows no memory.
    pub fn ratio(&self) -> Option<f64> {
        let ratio = self.best_peer()? / self.setd()?;
        let ratio = if self.unit == Unit::PerSecond { ratio.recip() } else { ratio };
        ratio.is_normal().then_some(ratio)
    }

    pub fn verdict(&self) -> Verdict {
        if let Some(reason) = self.not_run {
            return Verdict::NotRun(reason);
        }
        let met = match (self.target, self.ratio(), self.setd()) {
            (Target::Reach(_, goal), Some(ratio), _) if ratio >= goal => return Verdict::Goal,
            (Target::Reach(must, _), Some(ratio), _) => ratio >= must,
            (Target::Ahead, Some(ratio), _) => ratio > 1.0,
            (Target::NoWorse, Some(ratio), _) => ratio >= 1.0,
            (Target::AtMost(bound), _, Some(figure)) => figure <= bound,
            (Target::Factor(_, goal), _, Some(figure)) if figure >= goal => return Verdict::Goal,
            (Target::Factor(must, _), _, Some(figure)) => figure >= must,
            _ => return Verdict::Unjudged,
        };
        if met { Verdict::Met } else { Verdict::Missed }
    }
}
