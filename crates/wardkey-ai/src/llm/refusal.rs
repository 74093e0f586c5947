use http::{Response, StatusCode};
use wardkey_core::{Principal, Rejection};

use super::api::LlmApi;
use crate::body::{self, BoxBody};

/// Why a call is refused, in words that its SDK will show.
pub(super) struct Refusal {
    pub(super) status: StatusCode,
    pub(super) code: &'static str,
    pub(super) message: String,
    /// How the refusal is counted, and the headers that it has.
    pub(super) rejection: Option<Rejection>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, code: &'static str, message: impl ToString) -> Self {
        Self {
            status,
            code,
            message: message.to_string(),
            rejection: None,
        }
    }

    pub(super) async fn of_hold(who: &Principal, rejection: Rejection, needed: u64) -> Self {
        let level = rejection.level();
        let mut refusal = Self::from(rejection);
        if let Some(level) = level {
            let levels = who.limits().await.unwrap_or_default();
            let left = levels.iter().filter(|status| status.level == level);
            let left = left.filter_map(|status| status.quota_remaining).min();
            let left = left.map_or("fewer".into(), |units| units.to_string());
            refusal.message = format!(
                "This call needs {needed} units of quota, and the {level} has {left} left. \
                 Calls in progress count with their holds, \
                 and a lower limit on output tokens needs fewer units."
            );
        }
        refusal
    }

    pub(super) fn into_response(self, api: LlmApi) -> Response<BoxBody> {
        let mut response = api.error(self.status, self.code, &self.message);
        if let Some(rejection) = self.rejection {
            response.headers_mut().extend(rejection.headers());
        }
        body::whole(response)
    }
}

impl From<Rejection> for Refusal {
    fn from(rejection: Rejection) -> Self {
        let refusal = Self::new(rejection.status(), rejection.code().as_str(), &rejection);
        Self {
            rejection: Some(rejection),
            ..refusal
        }
    }
}
