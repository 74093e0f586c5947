//! The console's state.

use wardkey_manage::Manager;
use wardkey_verify::Verifier;

use crate::common::caller::CallerResolver;

pub(crate) struct ConsoleState {
    verifier: Verifier,
    callers: CallerResolver,
    public_url: Option<String>,
}

impl ConsoleState {
    pub(crate) fn new(
        verifier: Verifier,
        callers: CallerResolver,
        public_url: Option<String>,
    ) -> Self {
        Self {
            verifier,
            callers,
            public_url,
        }
    }

    pub(super) fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    pub(super) fn callers(&self) -> &CallerResolver {
        &self.callers
    }

    /// The server's own manager, for sessions. A page uses the visitor's manager instead.
    pub(super) fn manager(&self) -> &Manager {
        self.callers.manager()
    }

    pub(super) fn public_url(&self) -> Option<&str> {
        self.public_url.as_deref()
    }
}
