package config_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

// withMetadata writes c.yaml, unless its text is empty, and m.yaml into a new working folder, and loads them.
func withMetadata(t *testing.T, configText, metadataText string) *permissions.Checker {
	t.Chdir(t.TempDir())
	configPath := ""
	if configText != "" {
		configPath = write(t, "c.yaml", configText)
	}
	rule, err := config.LoadWithMetadata(configPath, write(t, "m.yaml", metadataText))
	require.NoError(t, err)
	checker, err := permissions.New(permissions.Config{Rules: []permissions.Rule{rule}, Logger: testkit.Quiet})
	require.NoError(t, err)
	return checker
}

const asAnn, asBo = `{"id": "ann"}`, `{"id": "bo"}`

func TestMetadataAllowReplacesTheConfigsAtTheSamePlace(t *testing.T) {
	c := withMetadata(t, `
databases:
  docs:
    tables: {same: {allow: {id: ann}, permissions: {insert-row: {id: ann}}}, kept: {allow: {id: ann}}}
    queries: {same: {allow: {id: ann}}}
resources:
  generic: {allow: {id: ann}}
`, `
title: A site
databases:
  docs:
    tables: {same: {allow: {id: bo}, columns: {allow: a column}}}
    queries: {added: {sql: select 1, allow: {id: ann}}, plain: select 2}
  generic: {allow: {id: "*"}}
`)
	for question, want := range map[string]string{
		"view-table docs same": "false true", "insert-row docs same": "true false", "view-table docs kept": "true false",
		"view-query docs same": "true false", "view-query docs added": "true false", "view-database generic": "true false",
	} {
		assert.Equal(t, want, fmt.Sprint(allowed(t, c, asAnn, question), allowed(t, c, asBo, question)), question)
	}
	why, err := c.Explain(t.Context(), nil, permissions.ViewTable, "docs", "same")
	require.NoError(t, err)
	assert.Contains(t, why.Reason, "m.yaml:5")
}

func TestMetadataWorksAloneAndIsReloaded(t *testing.T) {
	c := withMetadata(t, "", `{"allow": {"id": "ann"}}`)
	assert.False(t, allowed(t, c, asBo, "view-instance"))
	write(t, "m.yaml", "allow: {id: bo}")
	require.NoError(t, c.Reload())
	assert.True(t, allowed(t, c, asBo, "view-instance"))

	write(t, "m.yaml", "alow: false")
	assert.ErrorContains(t, c.Reload(), `m.yaml:1: error: unknown key "alow"`)
	require.NoError(t, os.Remove("m.yaml"))
	assert.ErrorIs(t, c.Reload(), os.ErrNotExist)
	assert.False(t, allowed(t, c, asAnn, "view-instance"))

	_, err := config.LoadWithMetadata("", "")
	assert.ErrorIs(t, err, os.ErrNotExist)
}

func TestOnlyAllowCountsInMetadata(t *testing.T) {
	c := withMetadata(t, "allow: {id: ann}\ndatabases: {open: {allow: false}}", `permissions: {drop-table: true}
allow_sql: false
settings: {allow_signed_tokens: false}
databases:
  open: {allow: }
  inner: {allow: true}`)
	assert.False(t, allowed(t, c, asAnn, "drop-table docs reports"))
	assert.True(t, allowed(t, c, asAnn, "execute-sql docs"))
	assert.False(t, c.Settings().DisableTokens)
	assert.True(t, allowed(t, c, asAnn, "view-database open"))

	found, err := config.LintWithMetadata("c.yaml", "m.yaml", permissions.Config{})
	require.NoError(t, err)
	require.Len(t, found, 5)
	for i, want := range []string{
		"m.yaml:1: warning: permissions has no effect in a metadata file", "m.yaml:2: warning: allow_sql", "m.yaml:3: warning: settings",
		"m.yaml:5: warning: allow has nothing after it, so it removes the block at c.yaml:2",
		"m.yaml:6: warning: allow: true is overruled by the block at c.yaml:1",
	} {
		assert.ErrorContains(t, found[i], want)
	}
}

func TestOneAndZeroAreBlocksAndNullSettingsAreOff(t *testing.T) {
	for _, text := range []string{
		"permissions: {debug-menu: 1}\ndatabases: {d: {allow: 0}}\nsettings: {default_allow_sql: , allow_signed_tokens: ~, max_signed_tokens_ttl: }",
		`{"permissions": {"debug-menu": 1}, "databases": {"d": {"allow": 0}},
		  "settings": {"default_allow_sql": null, "allow_signed_tokens": null, "max_signed_tokens_ttl": null}}`,
	} {
		c := mustBuild(t, text)
		assert.True(t, allowed(t, c, "null", "debug-menu"))
		assert.False(t, allowed(t, c, asAnn, "view-database d"))
		assert.False(t, allowed(t, c, asAnn, "execute-sql other"))
		assert.True(t, c.Settings().DisableTokens)
		assert.Zero(t, c.Settings().MaxTokenTTL)
	}
}

func TestLintListsTheFilesProblemsBesideEachOfItsRoles(t *testing.T) {
	t.Chdir(t.TempDir())
	path := write(t, "c.yaml", "permissions: {upload: true}\nscoped_roles:\n  a: {can: [view-tabel]}\n  b: {includes: [c]}")
	found, err := config.Lint(path, permissions.Config{Rules: []permissions.Rule{grants.New().Rule(grants.Config{})}})
	require.NoError(t, err)
	require.Len(t, found, 3)
	assert.Equal(t, []int{1, 3, 4}, []int{found[0].Line, found[1].Line, found[2].Line})
}
