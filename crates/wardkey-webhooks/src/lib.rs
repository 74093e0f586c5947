//! Delivers Wardkey's events as signed webhooks, in the
//! [Standard Webhooks](https://www.standardwebhooks.com) format.
//!
//! Applications turn on the `webhooks` feature of `wardkey`, and give each [`Webhook`] to its
//! builder.

mod courier;
mod deliveries;
#[doc(hidden)]
pub mod internal {
    //! What Wardkey's other crates need of this one. It is not part of the API, and can change in
    //! any release.

    pub use crate::deliveries::Deliveries;
}
mod sender;
mod webhook;

pub use webhook::Webhook;
