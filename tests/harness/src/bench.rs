//! What the benchmarks share. They report ratios within one run, and never fail on a figure.

/// The value at this fraction of the sorted samples.
pub fn quantile(samples: &[f64], fraction: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * fraction).round() as usize]
}

/// The middle value of the samples.
pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

/// Measures each of `count` contenders once a round, in shuffled order, after a round to warm up.
/// Returns each contender's median.
pub fn interleave(count: usize, rounds: usize, mut measure: impl FnMut(usize) -> f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut order: Vec<usize> = (0..count).collect();
    let mut samples = vec![Vec::new(); count];
    for _ in 0..=rounds {
        random.shuffle(&mut order);
        for &contender in &order {
            samples[contender].push(measure(contender));
        }
    }
    samples
        .iter()
        .map(|samples| median(&samples[1..]))
        .collect()
}

/// Prints a figure that should not exceed `target`.
pub fn at_most(what: &str, figure: f64, target: f64) {
    let verdict = if figure <= target { "met" } else { "MISSED" };
    println!("{what}: {figure:.3} (target: at most {target:.3}, {verdict})");
}

/// Prints a figure that should reach `target`.
pub fn at_least(what: &str, figure: f64, target: f64) {
    let verdict = if figure >= target { "met" } else { "MISSED" };
    println!("{what}: {figure:.3} (target: at least {target:.3}, {verdict})");
}

/// A figure from `/proc/PROCESS/status`, such as `VmRSS`, in bytes.
pub fn memory(process: &str, field: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field))?;
    let kibibytes: u64 = line
        .trim_matches(|c: char| !c.is_ascii_digit())
        .parse()
        .ok()?;
    Some(kibibytes * 1024)
}
