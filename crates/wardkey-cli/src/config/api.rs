//! A service's `api`, with its `hold`, `models`, `tools` and `session_secret_env`.

use std::num::NonZeroU32;

use serde::Deserialize;
use toml::Spanned;
use wardkey::server::ServiceConfig;
use wardkey::{InvalidValue, LlmApi, ModelRule, RequireTools, Scope, TokenBudget, ToolRule};

use super::scopes::check_scope;
use super::source::Source;
use super::warnings::Warnings;
use crate::input::Misuse;

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ApiName {
    OpenAi,
    Anthropic,
    Gemini,
    Mcp,
}

#[derive(Deserialize)]
#[serde(try_from = "GivenModel")]
pub(super) struct Model {
    name: String,
    rule: ModelRule,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a `name`")]
struct GivenModel {
    name: String,
    #[serde(default)]
    scopes: Vec<Scope>,
    input: Option<u32>,
    output: Option<u32>,
}

impl TryFrom<GivenModel> for Model {
    type Error = InvalidValue;

    fn try_from(given: GivenModel) -> Result<Self, InvalidValue> {
        check_scopes(&given.name, &given.scopes)?;
        let rule = ModelRule::new(&given.name)?
            .input(given.input.unwrap_or(1))
            .output(given.output.unwrap_or(1));
        Ok(Self {
            name: given.name,
            rule: given.scopes.into_iter().fold(rule, ModelRule::scope),
        })
    }
}

#[derive(Deserialize)]
#[serde(try_from = "GivenTool")]
pub(super) struct Tool {
    name: String,
    rule: ToolRule,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a `name`")]
struct GivenTool {
    name: String,
    #[serde(default)]
    scopes: Vec<Scope>,
    cost: Option<NonZeroU32>,
}

impl TryFrom<GivenTool> for Tool {
    type Error = InvalidValue;

    fn try_from(given: GivenTool) -> Result<Self, InvalidValue> {
        check_scopes(&given.name, &given.scopes)?;
        let rule = ToolRule::new(&given.name)?.cost(given.cost.map_or(1, Into::into));
        Ok(Self {
            name: given.name,
            rule: given.scopes.into_iter().fold(rule, ToolRule::scope),
        })
    }
}

fn check_scopes(rule: &str, scopes: &[Scope]) -> Result<(), InvalidValue> {
    let check =
        |scope| check_scope(scope).map_err(|message| InvalidValue::new("rule", rule, message));
    scopes.iter().try_for_each(check)
}

/// The settings of one service that go with `api`.
pub(super) struct ApiSettings<'a> {
    pub(super) api: Option<ApiName>,
    pub(super) hold: Option<NonZeroU32>,
    pub(super) models: Option<&'a [Model]>,
    pub(super) tools: Option<&'a [Tool]>,
    pub(super) session_secret_env: Option<&'a Spanned<String>>,
    pub(super) has_cost_header: bool,
}

impl ApiSettings<'_> {
    pub(super) fn apply(
        &self,
        service: ServiceConfig,
        source: &Source,
    ) -> Result<ServiceConfig, Misuse> {
        let name = service.name().clone();
        self.check(name.as_str(), source)?;
        if let Some(api) = self.llm_api() {
            let mut budget = TokenBudget::new(api);
            if let Some(tokens) = self.hold {
                budget = budget.hold(tokens.get());
            }
            if let Some(models) = self.models {
                budget = budget.models(models.iter().map(|model| model.rule.clone()));
            }
            return Ok(service.token_budget(budget));
        }
        if self.api.is_none() {
            return Ok(service);
        }
        let mut tools = match self.tools {
            Some(tools) => RequireTools::new(tools.iter().map(|tool| tool.rule.clone())),
            None => RequireTools::any(),
        };
        if let Some(variable) = self.session_secret_env {
            let setting = format!("services.{name}.session_secret_env");
            tools = tools
                .session_secret(source.read_variable(&setting, variable)?)
                .map_err(|error| source.error(&setting, variable, error))?;
        }
        Ok(service.tools(tools))
    }

    pub(super) fn warn(&self, service: &str, warnings: &mut Warnings<'_>) {
        let models = self
            .models
            .into_iter()
            .flatten()
            .map(|model| model.name.as_str());
        let tools = self
            .tools
            .into_iter()
            .flatten()
            .map(|tool| tool.name.as_str());
        for (setting, names) in [
            ("models", Vec::from_iter(models)),
            ("tools", Vec::from_iter(tools)),
        ] {
            for (position, name) in names.iter().enumerate() {
                if let Some(doubt) = self.doubt_about(name, &names[..position]) {
                    let message = format!("{} {doubt}", InvalidValue::quote(name));
                    warnings.add(&["services", service, setting], &message);
                }
            }
        }
    }

    fn doubt_about(&self, name: &str, earlier_names: &[&str]) -> Option<&'static str> {
        let covers = |earlier: &&str| match earlier.split_once('*') {
            Some((start, end)) => name
                .strip_prefix(start)
                .is_some_and(|rest| rest.ends_with(end)),
            None => *earlier == name,
        };
        if earlier_names.iter().any(covers) {
            Some("never applies, since an earlier rule matches first; move it up")
        } else if name.ends_with("_.*") || name.ends_with("-.*") || name == ".*" {
            Some("is no regular expression; `*` alone stands for any text")
        } else if self.api == Some(ApiName::Gemini) && name.starts_with("models/") {
            Some("matches nothing; leave `models/` out")
        } else {
            None
        }
    }

    /// Refuses a setting that the service's `api` would leave without effect.
    fn check(&self, service: &str, source: &Source) -> Result<(), Misuse> {
        let is_llm = self.llm_api().is_some();
        let is_mcp = self.api == Some(ApiName::Mcp);
        let needs_llm = r#"it needs api = "openai", "anthropic" or "gemini""#;
        let needs_mcp = r#"it needs api = "mcp""#;
        for (setting, is_misplaced, message) in [
            ("hold", self.hold.is_some() && !is_llm, needs_llm),
            ("models", self.models.is_some() && !is_llm, needs_llm),
            ("tools", self.tools.is_some() && !is_mcp, needs_mcp),
            (
                "session_secret_env",
                self.session_secret_env.is_some() && !is_mcp,
                needs_mcp,
            ),
            (
                "cost_header",
                self.has_cost_header && is_llm,
                "with this `api`, tokens set the cost",
            ),
        ] {
            if is_misplaced {
                return Err(source.error_in(&["services", service, setting], message));
            }
        }
        Ok(())
    }

    fn llm_api(&self) -> Option<LlmApi> {
        match self.api? {
            ApiName::OpenAi => Some(LlmApi::OpenAi),
            ApiName::Anthropic => Some(LlmApi::Anthropic),
            ApiName::Gemini => Some(LlmApi::Gemini),
            ApiName::Mcp => None,
        }
    }
}
