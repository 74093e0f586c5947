//! Macros for validated text, which Wardkey's other crates use too.

/// Defines a string newtype that can only hold text accepted by `$check`, a
/// `fn(&str) -> Result<(), &'static str>`. Shared with the other Wardkey crates; not part of
/// the API.
#[doc(hidden)]
#[macro_export]
macro_rules! text_type {
    ($(#[$doc:meta])* $name:ident, $what:literal, $check:expr) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name($crate::internal::SmolStr);

        impl $name {
            /// The value as a string slice.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl ::std::str::FromStr for $name {
            type Err = $crate::InvalidValue;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match $check(text) {
                    Ok(()) => Ok(Self(text.into())),
                    Err(rule) => Err($crate::InvalidValue::new($what, text, rule)),
                }
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl From<&$name> for String {
            fn from(value: &$name) -> Self {
                value.as_str().to_owned()
            }
        }

        impl PartialEq<str> for $name {
            fn eq(&self, other: &str) -> bool {
                self.as_str() == other
            }
        }

        impl PartialEq<&str> for $name {
            fn eq(&self, other: &&str) -> bool {
                self.as_str() == *other
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(&self.0)
            }
        }

        impl ::std::fmt::Debug for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                ::std::fmt::Debug::fmt(self.as_str(), f)
            }
        }

        impl $crate::internal::serde::Serialize for $name {
            fn serialize<S>(&self, serializer: S) -> Result<S::Ok, S::Error>
            where
                S: $crate::internal::serde::Serializer,
            {
                serializer.serialize_str(&self.0)
            }
        }

        $crate::deserialize_from_str!($name);
    };
}

/// Implements `Deserialize` through `FromStr`. Not part of the API.
#[doc(hidden)]
#[macro_export]
macro_rules! deserialize_from_str {
    ($name:ty) => {
        impl<'de> $crate::internal::serde::Deserialize<'de> for $name {
            fn deserialize<D>(deserializer: D) -> Result<Self, D::Error>
            where
                D: $crate::internal::serde::Deserializer<'de>,
            {
                <String as $crate::internal::serde::Deserialize>::deserialize(deserializer)?
                    .parse()
                    .map_err($crate::internal::serde::de::Error::custom)
            }
        }
    };
}
