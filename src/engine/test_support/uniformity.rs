//! A chi-squared test for random sampling. The integration tests include this file too.

/// Asserts that `picks` are spread evenly over `len` members: Pearson's statistic must not exceed
/// its mean by six standard deviations.
pub fn assert_uniform(len: usize, picks: impl Iterator<Item = Vec<u8>>) {
    let mut counts = std::collections::BTreeMap::<_, f64>::new();
    picks.for_each(|member| *counts.entry(member).or_default() += 1.0);
    assert_eq!(counts.len(), len);
    let expected = counts.values().sum::<f64>() / len as f64;
    let statistic: f64 = counts.values().map(|count| (count - expected).powi(2) / expected).sum();
    assert!(
        statistic < len as f64 + 6.0 * (2.0 * len as f64).sqrt() + 6.0,
        "{statistic} for {len}"
    );
}
