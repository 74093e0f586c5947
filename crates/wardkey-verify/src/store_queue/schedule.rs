//! Decides which jobs are refused, and which go to the store next. It does no I/O.
//!
//! Jobs wait in lanes, which take turns. So a flood in one lane fills that lane alone, and a job in
//! a quiet lane gets into the next batch.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

/// The most jobs that wait in all lanes together.
const MAX_WAITING: usize = 16_384;

#[derive(Clone, Copy, Debug)]
pub(crate) struct LaneLimits {
    pub(crate) max_waiting: usize,
    /// The most calls at once that carry jobs of this lane.
    pub(crate) max_running: usize,
    /// The most jobs in a call. Lanes with the same size share calls.
    pub(crate) batch_size: usize,
}

/// A job was refused, because its lane is full or it would wait too long.
#[derive(Debug)]
pub(crate) struct Overloaded;

pub(super) struct Batch<J> {
    pub(super) jobs: Vec<J>,
    /// The lanes that the jobs came from.
    pub(super) lanes: Vec<usize>,
}

pub(super) struct Schedule<J> {
    lanes: Vec<Lane<J>>,
    /// The lanes that have jobs, in the order of their turns.
    turns: VecDeque<usize>,
    waiting: usize,
    running: usize,
    max_running: usize,
    /// How long a request waits for its job.
    timeout: Duration,
    /// A moving average of how long calls have lately taken.
    call_time: Duration,
    last_started_at: Option<Instant>,
}

struct Lane<J> {
    limits: LaneLimits,
    /// Each with the time at which it came.
    jobs: VecDeque<(J, Instant)>,
    running: usize,
}

impl<J> Schedule<J> {
    pub(super) fn new(lanes: Vec<LaneLimits>, max_running: usize, timeout: Duration) -> Self {
        let lane = |limits| Lane {
            limits,
            jobs: VecDeque::new(),
            running: 0,
        };
        Self {
            lanes: lanes.into_iter().map(lane).collect(),
            turns: VecDeque::new(),
            waiting: 0,
            running: 0,
            max_running,
            timeout,
            call_time: Duration::ZERO,
            last_started_at: None,
        }
    }

    pub(super) fn push(&mut self, index: usize, job: J, now: Instant) -> Result<(), Overloaded> {
        let lane = &self.lanes[index];
        let must_wait = self.running == self.max_running || lane.is_busy();
        let is_full = self.waiting >= MAX_WAITING || lane.jobs.len() >= lane.limits.max_waiting;
        // The other half of the timeout is for the call itself, and for an estimate that is low.
        if is_full || (must_wait && self.expected_wait(lane, now) > self.timeout / 2) {
            return Err(Overloaded);
        }
        if lane.jobs.is_empty() {
            self.turns.push_back(index);
        }
        self.lanes[index].jobs.push_back((job, now));
        self.waiting += 1;
        Ok(())
    }

    /// The jobs of the next call, if one may start. Jobs whose requests have timed out are dropped.
    pub(super) fn take(&mut self, now: Instant) -> Option<Batch<J>> {
        if self.running == self.max_running {
            return None;
        }
        let mut batch = Batch {
            jobs: Vec::new(),
            lanes: Vec::new(),
        };
        while let Some(turn) = self
            .turns
            .iter()
            .position(|lane| self.may_add(*lane, &batch))
            && let Some(index) = self.turns.remove(turn)
            && let Some((job, came_at)) = self.lanes[index].jobs.pop_front()
        {
            self.waiting -= 1;
            if self.lanes[index].jobs.is_empty() {
                // A burst's room is given back, since there are hundreds of lanes.
                self.lanes[index].jobs.shrink_to(16);
            } else {
                self.turns.push_back(index);
            }
            if now.duration_since(came_at) < self.timeout {
                batch.jobs.push(job);
                if !batch.lanes.contains(&index) {
                    batch.lanes.push(index);
                }
            }
        }
        if batch.jobs.is_empty() {
            return None;
        }
        for index in &batch.lanes {
            self.lanes[*index].running += 1;
        }
        self.running += 1;
        self.last_started_at = Some(now);
        Some(batch)
    }

    /// Frees the slot of a call that carried jobs of these lanes.
    pub(super) fn finish(&mut self, lanes: &[usize], took: Duration) {
        for index in lanes {
            self.lanes[*index].running -= 1;
        }
        self.running -= 1;
        self.call_time = (self.call_time * 3 + took) / 4;
    }

    fn may_add(&self, index: usize, batch: &Batch<J>) -> bool {
        let lane = &self.lanes[index];
        let size = lane.limits.batch_size;
        let first = batch.lanes.first().map(|first| &self.lanes[*first]);
        batch.jobs.len() < size
            && first.is_none_or(|first| first.limits.batch_size == size)
            && !lane.is_busy()
    }

    /// How long a job that joins this lane now would wait for its call to start.
    fn expected_wait(&self, lane: &Lane<J>, now: Instant) -> Duration {
        let LaneLimits {
            max_running,
            batch_size,
            ..
        } = lane.limits;
        let ahead_in_lane = lane.jobs.len();
        // For each turn of this lane, every other lane with jobs has one too.
        let ahead_in_all = self.waiting.min((ahead_in_lane + 1) * self.turns.len());
        let full_rounds = (ahead_in_lane / (max_running * batch_size))
            .max(ahead_in_all / (self.max_running * batch_size));
        // Calls that hang never reach the average, and show only in that no other starts.
        let stalled_for = self.last_started_at.map(|at| now.duration_since(at));
        let call_time = self.call_time.max(stalled_for.unwrap_or_default());
        call_time.saturating_mul(u32::try_from(full_rounds + 1).unwrap_or(u32::MAX))
    }
}

impl<J> Lane<J> {
    fn is_busy(&self) -> bool {
        self.running == self.limits.max_running
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(2);

    /// Two lanes that share one slot, and batches of four. The slot is taken.
    fn busy_schedule(now: Instant) -> Schedule<u32> {
        let limits = LaneLimits {
            max_waiting: 100,
            max_running: 1,
            batch_size: 4,
        };
        let mut schedule = Schedule::new(vec![limits; 2], 1, TIMEOUT);
        schedule.push(0, 0, now).unwrap();
        schedule.take(now).unwrap();
        schedule
    }

    #[test]
    fn a_job_in_a_quiet_lane_gets_into_the_next_batch() {
        let now = Instant::now();
        let mut schedule = busy_schedule(now);
        for job in 1..50 {
            schedule.push(0, job, now).unwrap();
        }
        schedule.push(1, 99, now).unwrap();
        assert!(schedule.take(now).is_none());
        schedule.finish(&[0], Duration::ZERO);
        assert_eq!(schedule.take(now).unwrap().jobs, [1, 99, 2, 3]);
    }

    #[test]
    fn jobs_are_refused_while_every_call_hangs() {
        let now = Instant::now();
        let mut schedule = busy_schedule(now);
        assert!(schedule.push(1, 1, now + TIMEOUT / 4).is_ok());
        assert!(schedule.push(1, 2, now + TIMEOUT * 3 / 4).is_err());
    }

    #[test]
    fn a_job_whose_request_has_timed_out_is_not_run() {
        let now = Instant::now();
        let mut schedule = busy_schedule(now);
        schedule.push(0, 1, now).unwrap();
        schedule.push(0, 2, now + TIMEOUT / 4).unwrap();
        schedule.finish(&[0], TIMEOUT);
        assert_eq!(schedule.take(now + TIMEOUT).unwrap().jobs, [2]);
    }

    #[test]
    fn a_free_slot_takes_a_job_however_slow_calls_have_been() {
        let now = Instant::now();
        let mut schedule = busy_schedule(now);
        schedule.finish(&[0], TIMEOUT * 100);
        assert!(schedule.push(0, 1, now).is_ok());
    }
}
