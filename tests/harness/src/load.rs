//! Compares servers under wrk, by throughput and by processor time.

use std::time::Duration;

use crate::bench::{at_least, interleave};
use crate::{Process, Wrk};

const SECONDS_PER_ROUND: u32 = 2;

/// Requests to one server.
#[derive(Clone)]
pub struct Load<'a> {
    pub wrk: &'a Wrk,
    pub url: String,
    /// The processes whose time the requests cost.
    pub processes: Vec<&'a Process>,
}

/// What a load has cost its server.
#[derive(Clone, Copy)]
pub struct Cost {
    /// The median of the rounds.
    pub per_second: f64,
    /// The processor time of the whole comparison, for each request. So it includes what the server
    /// does between its rounds, such as writing usage.
    pub micros: f64,
}

impl Load<'_> {
    fn processor_time(&self) -> Duration {
        let processes = self.processes.iter();
        processes.map(|process| process.processor_time()).sum()
    }
}

impl Cost {
    /// Prints how this compares with `other`. In both ratios, more is better.
    pub fn at_least(self, what: &str, other: Self, target: f64) {
        println!("{what}");
        let rates = format!("{:.0} and {:.0}", self.per_second, other.per_second);
        let ratio = self.per_second / other.per_second;
        at_least(&format!("  requests a second, {rates}"), ratio, target);
        let times = format!("{:.1} and {:.1} µs each", self.micros, other.micros);
        let ratio = other.micros / self.micros;
        at_least(
            &format!("  for the same processor time, {times}"),
            ratio,
            target,
        );
    }
}

/// Warms each server's cache, and then lets the loads take turns.
pub fn compare<const N: usize>(loads: [Load<'_>; N], rounds: usize) -> [Cost; N] {
    for load in &loads {
        load.wrk.warm(&load.url);
    }
    let before = loads.each_ref().map(Load::processor_time);
    let mut requests = [0.0; N];
    let rates = interleave(N, rounds, |which| {
        let run = loads[which].wrk.run(&loads[which].url, SECONDS_PER_ROUND);
        requests[which] += run.requests;
        run.per_second
    });
    std::array::from_fn(|which| {
        let time = loads[which].processor_time() - before[which];
        Cost {
            per_second: rates[which],
            micros: time.as_secs_f64() * 1e6 / requests[which],
        }
    })
}
