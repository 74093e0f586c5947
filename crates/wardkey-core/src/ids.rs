use std::fmt;

use wardkey_scope::text_type;

use crate::key::{NoRandomness, push_random};

text_type! {
    /// The public id of a key. It stays the same through rotation.
    KeyId, "key id", check_id
}

text_type! {
    /// The public id of an agent.
    AgentId, "agent id", check_id
}

text_type! {
    /// The host's id for a user or organisation: up to 255 bytes of any text without control
    /// characters.
    OwnerId, "owner id", check_owner
}

impl KeyId {
    pub(crate) const NONE: Self = Self(wardkey_scope::internal::SmolStr::new_static("-"));

    pub(crate) fn unchecked(text: &str) -> Self {
        Self(text.into())
    }

    /// A new random key id.
    ///
    /// # Errors
    ///
    /// If the operating system gives no random bytes.
    pub fn generate() -> Result<Self, NoRandomness> {
        random_id("key_").map(|text| Self(text.into()))
    }
}

impl AgentId {
    /// A new random agent id.
    ///
    /// # Errors
    ///
    /// If the operating system gives no random bytes.
    pub fn generate() -> Result<Self, NoRandomness> {
        random_id("agent_").map(|text| Self(text.into()))
    }
}

/// The id of one run of one verifier. A restarted process is a new node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(i64);

impl NodeId {
    /// A new random node id.
    ///
    /// # Errors
    ///
    /// If the operating system gives no random bytes.
    pub fn generate() -> Result<Self, NoRandomness> {
        Ok(Self(
            (getrandom::u64().map_err(NoRandomness)? >> 1).cast_signed(),
        ))
    }

    /// The node id that a store has kept as this number.
    pub fn from_i64(id: i64) -> Self {
        Self(id)
    }

    /// The number that a store keeps for this node id.
    pub fn as_i64(self) -> i64 {
        self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// 23 bytes in all, which the id types hold without a heap allocation.
fn random_id(prefix: &str) -> Result<String, NoRandomness> {
    let mut text = prefix.to_owned();
    push_random(&mut text, 23 - prefix.len())?;
    Ok(text)
}

/// An id is shorter than any key, so a key given in its place is refused and never echoed.
fn check_id(text: &str) -> Result<(), &'static str> {
    let valid = (1..=44).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic());
    if valid {
        Ok(())
    } else {
        Err("an id has 1 to 44 printable ASCII characters")
    }
}

fn check_owner(text: &str) -> Result<(), &'static str> {
    if !(1..=255).contains(&text.len()) {
        return Err("an owner id has 1 to 255 bytes");
    }
    // A header cannot carry outer spaces, so an upstream would take "ada " for "ada".
    if text.trim() != text || text.chars().any(char::is_control) {
        return Err("leave out control characters, and spaces at either end");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{KeyPrefix, Secret};

    #[test]
    fn a_key_given_as_an_id_is_refused_without_being_repeated() {
        let secret = Secret::generate(&KeyPrefix::KEY).unwrap();
        let error = secret.expose().parse::<KeyId>().unwrap_err().to_string();
        assert!(!error.contains(secret.hint()), "{error}");
    }

    #[test]
    fn an_owner_id_is_opaque_text() {
        for text in ["ada", "auth0|123", "組織/7", "O'Brien; --", "a b"] {
            assert_eq!(text.parse::<OwnerId>().unwrap(), text);
        }
        for text in ["", " ada", "a\nb", "a\0", &"a".repeat(256)] {
            assert!(text.parse::<OwnerId>().is_err(), "{text:?}");
        }
    }
}
