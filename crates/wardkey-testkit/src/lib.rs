//! The conformance suite that every Wardkey store passes. It drives the real manager and verifier
//! over your store.
//!
//! ```
//! // Each test gets an empty store. The second value is dropped when the test ends, so it can
//! // hold a temporary folder or a server.
//! wardkey_testkit::conformance!(async { (empty_store().await, ()) });
//! ```

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod agents;
mod delegation;
mod feed;
mod fixture;
mod keys;
mod lookups;
mod owners;
mod usage;

/// The checks that [`conformance!`] turns into tests. Not part of the API.
#[doc(hidden)]
pub mod internal {
    pub use crate::agents::*;
    pub use crate::delegation::*;
    pub use crate::feed::*;
    pub use crate::fixture::{Fixture, run};
    pub use crate::keys::*;
    pub use crate::lookups::*;
    pub use crate::owners::*;
    pub use crate::usage::*;
}

/// Defines one `#[test]` for each check of the conformance suite.
///
/// The argument is a future of an empty store and a guard, and is evaluated anew for each test. The
/// guard is dropped when the test ends. Attributes for the tests go first, in brackets:
/// `conformance!([#[ignore]] async { … })`.
#[macro_export]
macro_rules! conformance {
    (@each $attributes:tt $open:expr; $($check:ident)+) => {
        $($crate::conformance!(@one $attributes $open; $check);)+
    };
    (@one [$($attribute:tt)*] $open:expr; $check:ident) => {
        #[test]
        $($attribute)*
        fn $check() {
            $crate::internal::run($open, $crate::internal::$check);
        }
    };
    ([$($attribute:tt)*] $open:expr) => {
        $crate::conformance! {
            @each [$($attribute)*] $open;
            a_key_comes_back_as_it_was_stored
            a_patch_is_stored_and_an_empty_ip_list_stays_empty
            a_dropped_transaction_leaves_nothing
            a_key_has_at_most_two_secrets
            keys_made_in_one_instant_are_each_listed_once
            filters_select_the_right_keys
            the_cap_and_unique_names_hold_under_concurrency
            changes_per_minute_are_counted_in_the_store
            grants_follow_the_join_table
            a_service_that_comes_back_under_its_name_has_no_grants
            disabling_an_agent_reaches_its_keys
            retiring_an_agent_revokes_its_keys
            owners_see_only_services_they_may_grant
            suspension_reaches_every_key
            erasing_leaves_no_personal_data
            log_numbers_have_no_gaps
            a_change_waits_only_for_live_leases
            a_revoke_is_confirmed_by_every_verifier
            a_repeated_batch_counts_once
            appended_batches_count_once_after_a_roll_up
            usage_and_traffic_are_reported_by_the_hour
            usage_adds_up_by_the_day
            concurrent_batches_add_up
            a_delegated_request_is_in_the_traffic_once
            a_session_is_stored_once_and_goes_with_its_owner
            a_quota_is_never_overspent_and_only_an_operator_refills_it
            a_child_is_held_to_its_parent_and_ends_with_its_secret
            a_batch_finds_what_single_lookups_find
            delegated_keys_are_listed_only_when_asked_for
        }
    };
    ($open:expr) => {
        $crate::conformance!([] $open);
    };
}
