/// The JSON object that a host keeps with a key.
pub type Metadata = serde_json::Map<String, serde_json::Value>;
