//! `[jwt]` or `[[jwt]]`: every issuer, and the rules that hold between them.

use serde::Deserialize;
use wardkey::Jwt;
use wardkey_core::internal::{check_prefix, check_prefixes};
use wardkey_manage::ManagerSettings;

use super::jwt::Section;
use super::source::Source;
use super::value::OneOrMore;
use super::warnings::Warnings;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Issuers(OneOrMore<Section>);

impl Issuers {
    pub(super) fn is_empty(&self) -> bool {
        self.0.items.is_empty()
    }

    /// Whether any issuer's emails can make an operator.
    pub(super) fn has_admins(&self) -> bool {
        let is_alone = self.0.items.len() == 1;
        self.0
            .items
            .iter()
            .any(|issuer| issuer.admins().unwrap_or(is_alone))
    }

    /// The sign-in methods that every issuer requires. Console sessions, which do not know their
    /// issuer, are held to these on each request.
    pub(super) fn common_amr(&self) -> impl Iterator<Item = &String> {
        let first = self
            .0
            .items
            .first()
            .map(Section::require_amr)
            .unwrap_or_default();
        first.iter().filter(|method| {
            self.0
                .items
                .iter()
                .all(|issuer| issuer.require_amr().contains(method))
        })
    }

    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        for (position, (table, issuer)) in self.tables().enumerate() {
            let refuse =
                |setting: &str, message: &str| source.error_in(&[&table, setting], message);
            let mut settings = ManagerSettings::default();
            settings.require_amr = issuer.require_amr().to_vec();
            settings
                .check()
                .map_err(|error| refuse("require_amr", &error.to_string()))?;
            check_prefix(issuer.owner_prefix()).map_err(|rule| refuse("owner_prefix", rule))?;

            for earlier in &self.0.items[..position] {
                if issuer
                    .names()
                    .iter()
                    .any(|name| earlier.names().contains(name))
                {
                    return Err(refuse(
                        "issuer",
                        "it is there twice; give it a list of audiences",
                    ));
                }
                if issuer.owner_prefix().is_empty() && earlier.owner_prefix().is_empty() {
                    let message = "all issuers but one need an `owner_prefix`, such as \"corp:\", \
                                   or a user of one could be a user of another";
                    return Err(refuse("issuer", message));
                }
                check_prefixes(earlier.owner_prefix(), issuer.owner_prefix())
                    .map_err(|rule| refuse("owner_prefix", &format!("it must be {rule}")))?;
            }
        }
        Ok(())
    }

    pub(super) fn warn(&self, warnings: &mut Warnings<'_>) {
        for (table, issuer) in self.tables() {
            issuer.warn(&table, warnings);
        }
    }

    pub(super) fn build(&self, source: &Source) -> Result<Vec<Jwt>, Misuse> {
        self.tables()
            .map(|(table, issuer)| issuer.build(&table, source))
            .collect()
    }

    /// Each table, with its path in the file.
    fn tables(&self) -> impl Iterator<Item = (String, &Section)> {
        let path = |index: usize| match self.0.is_list {
            true => format!("jwt[{index}]"),
            false => "jwt".to_owned(),
        };
        (0..).map(path).zip(&self.0.items)
    }
}
