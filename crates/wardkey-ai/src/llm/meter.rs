//! Turns the tokens that an answer reports into the request's cost.

use bytes::Bytes;
use http::{Response, StatusCode};
use wardkey_core::{Hold, Rejection};

use super::stream::{AnswerReader, Outcome};
use super::usage::Tokens;
use crate::body::{self, BoxBody, BoxError, Transform};

/// Units for each token.
#[derive(Clone, Copy)]
pub(super) struct Price {
    pub(super) input: u32,
    pub(super) output: u32,
}

impl Price {
    pub(super) fn of(self, tokens: Tokens) -> u64 {
        let input = tokens.input.saturating_mul(self.input.into());
        input.saturating_add(tokens.output.saturating_mul(self.output.into()))
    }
}

/// Settles a call's hold when its answer ends, or is dropped.
pub(super) struct Meter {
    pub(super) answer: AnswerReader,
    pub(super) price: Price,
    pub(super) held: u64,
    pub(super) hold: Option<Hold>,
}

impl Meter {
    pub(super) fn attach(mut self, response: Response<BoxBody>) -> Response<BoxBody> {
        let status = response.status();
        if status.is_success() {
            return body::transformed(response, self);
        }
        // After a timeout or a revoke, the upstream may well have gone on to generate.
        let was_cut = status == StatusCode::GATEWAY_TIMEOUT
            || response.extensions().get::<Rejection>().is_some();
        if !was_cut {
            self.settle_at(0);
        }
        response
    }

    fn settle(&mut self) {
        match self.answer.outcome() {
            Outcome::Reported(tokens) => self.settle_at(self.price.of(tokens)),
            Outcome::Failed => self.settle_at(0),
            Outcome::Unknown(tokens) if self.price.of(tokens) > self.held => {
                self.settle_at(self.price.of(tokens))
            }
            Outcome::Unknown(_) => self.hold = None,
        }
    }

    fn settle_at(&mut self, units: u64) {
        if let Some(hold) = self.hold.take() {
            hold.settle(units);
        }
    }
}

impl Transform for Meter {
    fn may_change(&self) -> bool {
        self.answer.hides_usage()
    }

    fn feed(&mut self, chunk: Bytes) -> Result<Bytes, BoxError> {
        Ok(self.answer.feed(chunk))
    }

    fn finish(&mut self) -> Result<Bytes, BoxError> {
        let rest = self.answer.finish();
        self.settle();
        Ok(rest)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.settle();
    }
}
