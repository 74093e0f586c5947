//! The library refuses a setting that cannot work, as the server does.

use std::time::Duration;

use wardkey::*;

use crate::support::*;

/// A builder with the default policy, after `change`.
fn with_policy(change: impl FnOnce(&mut Policy)) -> Builder {
    let mut policy = Policy::default();
    change(&mut policy);
    Wardkey::builder().policy(policy)
}

#[tokio::test]
async fn a_setting_that_cannot_work_stops_the_build_with_its_name() {
    for (builder, name) in [
        (
            with_policy(|policy| policy.max_lifetime = Some(Duration::ZERO)),
            "max_lifetime",
        ),
        (
            with_policy(|policy| policy.rotation_grace = DAY * 400),
            "rotation_grace",
        ),
        (
            Wardkey::builder().admin_emails(["a@x.test, b@x.test"]),
            "admin_emails",
        ),
        (Wardkey::builder().require_amr(["mfa otp"]), "require_amr"),
    ] {
        let built = builder.database("sqlite::memory:").build().await;
        assert!(
            built.is_err_and(|error| error.to_string().contains(name)),
            "{name}"
        );
    }
}

#[tokio::test]
async fn an_empty_entry_from_an_unset_variable_is_an_absent_one() {
    let builder = Wardkey::builder().admin_emails("".split(','));
    assert!(builder.database("sqlite::memory:").build().await.is_ok());
}
