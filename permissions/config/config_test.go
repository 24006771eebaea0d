package config_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
)

func Example() {
	policy, _ := config.Parse("policy.yaml", []byte(`
actions:
  view-page: {depth: 1, default: true, within: view-instance}
resources:
  salaries:
    allow: {id: "7"}
`))
	checker, _ := permissions.New(permissions.Config{Rules: []permissions.Rule{policy}})

	why, _ := checker.Explain(context.Background(), permissions.Actor{"id": 7}, "view-page", "salaries")
	fmt.Println(why.Reason)
	// Output:
	// view-page is denied: policy.yaml:6: the allow block does not admit the actor (for id the actor has 7 and the block "7", which differ only by type)
}

func build(text string, cfg permissions.Config) (*permissions.Checker, error) {
	rule, err := config.Parse("c.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	cfg.Rules, cfg.Logger = []permissions.Rule{rule}, testkit.Quiet
	return permissions.New(cfg)
}

func mustBuild(t testing.TB, text string) *permissions.Checker {
	c, err := build(text, permissions.Config{})
	require.NoError(t, err)
	return c
}

func allowed(t *testing.T, c *permissions.Checker, actor, question string) bool {
	var a permissions.Actor
	require.NoError(t, json.Unmarshal([]byte(actor), &a))
	words := strings.Fields(question)
	why, err := c.Explain(t.Context(), a, words[0], words[1:]...)
	require.NoError(t, err)
	return why.Allowed
}

func write(t *testing.T, path, text string) string {
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestRecordedDecisions(t *testing.T) {
	type row struct {
		Config      json.RawMessage
		Root        bool
		DefaultDeny bool `json:"default_deny"`
		Checks      []struct {
			Actor        permissions.Actor
			Action       string
			Resource     []string
			Nested       bool
			MostSpecific bool `json:"most_specific"`
		}
	}
	count := 0
	for i, r := range testkit.Rows[row](t, "testdata/decisions.jsonl", 40) {
		for _, resolution := range []permissions.Resolution{permissions.Nested, permissions.MostSpecific} {
			settings := permissions.Settings{DefaultDeny: r.DefaultDeny, Resolution: resolution}
			c, err := build(string(r.Config), permissions.Config{Root: r.Root, Settings: settings})
			require.NoError(t, err)
			for _, q := range r.Checks {
				why, err := c.Explain(t.Context(), q.Actor, q.Action, q.Resource...)
				require.NoError(t, err)
				want := resolution == permissions.Nested && q.Nested || resolution == permissions.MostSpecific && q.MostSpecific
				assert.Equal(t, want, why.Allowed, "config %d, %s: %v: %s", i+1, resolution, q, why.Reason)
				count++
			}
		}
	}
	assert.Equal(t, 2*1596, count)
}

func TestDecisions(t *testing.T) {
	const (
		specific = "resolution: most-specific\n"
		pages    = "actions: {view-page: {depth: 3, default: yes, within: view-instance}, edit: {depth: any}}\n"
	)
	for _, c := range []struct {
		name, config, actor, question string
		want                          bool
	}{
		{"unlike Datasette: view-query on a database", specific, `{"_r":{"d":{"d":["vq"]}}}`, "view-query d q", true},
		{"unlike Datasette: a token below a wider allow", specific + "allow: false\ndatabases: {d: {allow: {id: a}}}", `{"id":"a","_r":{"a":["vt"]}}`, "view-table d t", true},
		{"unlike Datasette: a top block beats default_allow_sql", specific + "settings: {default_allow_sql: false}\nallow_sql: {id: a}", `{"id":"a"}`, "execute-sql d", true},
		{"allow: no", "allow: no", `{"id":"a"}`, "view-instance", false},
		{"allow: ON", "default_deny: yes\nallow: ON", `null`, "view-table d t", true},
		{"a null block is none", "allow:", `null`, "view-instance", true},
		{"a null block grants nothing", "permissions: {insert-row: }", `null`, "insert-row d t", false},
		{"allow grants no write", "allow: true", `null`, "insert-row d t", false},
		{"allow grants no SQL", "default_deny: true\nallow: true", `null`, "execute-sql d", false},
		{"allow reaches the app's viewing actions", pages + "resources: {a: {resources: {b: {allow: false}}}}", `null`, "view-page a b c", false},
		{"every allow on the way", pages + "resources: {a: {allow: false, resources: {b: {allow: true}}}}", `null`, "view-page a b c", false},
		{"or only the deepest", specific + pages + "resources: {a: {allow: false, resources: {b: {allow: true}}}}", `null`, "view-page a b c", true},
		{"any depth", pages + "resources: {a: {permissions: {edit: true}}}", `null`, "edit a b c d", true},
		{"resources and databases are one tree", "databases: {d: {allow: true}}\nresources: {d: {allow: false}}", `null`, "view-table d t", false},
		{"a name that looks like a number", "databases: {2024: {tables: {no: {allow: false}}}}", `null`, "view-table 2024 no", false},
		{"own keys beat merged ones", "x: &x {allow: true}\n<<: *x\nallow: false", `null`, "view-instance", false},
		{"the first merge wins", "x: &x {allow: false}\ny: &y {allow: true}\n<<: [*x, *y]", `null`, "view-instance", false},
		{"yes in a block is true", "allow: {staff: yes}", `{"staff":true}`, "view-instance", true},
		{"a quoted number is text", `allow: {id: "7"}`, `{"id":7}`, "view-instance", false},
		{"64 bits", "allow: {id: 9007199254740993}", `{"id":9007199254740992}`, "view-instance", false},
		{"1e3 is text in YAML", "allow: {id: 1e3}", `{"id":"1e3"}`, "view-instance", true},
		{"and a number in JSON", `{"allow": {"id": 1e3}}`, `{"id":1000}`, "view-instance", true},
		{"JSON with tabs and escapes", "{\n\t\"allow\": {\"id\": \"\\ud83d\\udc15\\/\"}\n}", `{"id":"🐕/"}`, "view-instance", true},
	} {
		assert.Equal(t, c.want, allowed(t, mustBuild(t, c.config), c.actor, c.question), c.name)
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestFileReadsAlikeHoweverItWasSaved(t *testing.T) {
	data, err := os.ReadFile("testdata/datasette.yaml")
	require.NoError(t, err)
	text := string(data) + "# 🐕\n"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for name, saved := range map[string]string{
		"plain": text, "BOM": "\uFEFF" + text, "CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE": inUTF16("\uFEFF"+crlf, binary.LittleEndian), "UTF-16BE": inUTF16("\uFEFF"+text, binary.BigEndian),
		"UTF-16LE without a BOM": inUTF16(text, binary.LittleEndian), "markers": "---\n" + text + "...\n",
	} {
		c := mustBuild(t, saved)
		assert.True(t, allowed(t, c, `{"id":"zoë"}`, "view-table docs salaries"), name)
		assert.False(t, allowed(t, c, `{"id":"ann"}`, "view-table docs salaries"), name)
		assert.True(t, allowed(t, c, `{"id":"ann"}`, "view-query docs reports"), name)
		assert.False(t, allowed(t, c, `{"id":"zoë"}`, "view-table docs archive"), name)
		assert.False(t, allowed(t, c, `{"id":"ann"}`, "execute-sql docs"), name)
		assert.Equal(t, time.Hour, c.Settings().MaxTokenTTL, name)
	}
}

func TestStricterSettingHolds(t *testing.T) {
	inGo := permissions.Settings{DefaultDeny: true, MaxTokenTTL: time.Minute, Resolution: permissions.Nested}
	c, err := build("default_deny: false\nsettings: {max_signed_tokens_ttl: 90, allow_signed_tokens: no}", permissions.Config{Settings: inGo})
	require.NoError(t, err)
	want := inGo
	want.DisableTokens = true
	assert.Equal(t, want, c.Settings())

	_, err = build("resolution: most-specific", permissions.Config{Settings: inGo})
	assert.ErrorContains(t, err, "set it in one place")
}

func TestActionsRegisteredInGoCountAsKnown(t *testing.T) {
	cfg := permissions.Config{Actions: []permissions.Action{{Name: "view-cable"}, {Name: "publish"}}}
	_, err := build("permissions: {view-cable: true}", cfg)
	require.NoError(t, err)
	_, err = build("permissions: {publihs: false}", cfg)
	assert.ErrorContains(t, err, `c.yaml:1: error: unknown action "publihs"; did you mean "publish"?`)
}

func TestFailedReloadKeepsTheOldRules(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "c.yaml"), "allow: {id: ann}\npermissions: {upload-csvs: true}")
	rule, err := config.Load(path)
	require.NoError(t, err)
	var log testkit.Log
	c, err := permissions.New(permissions.Config{Rules: []permissions.Rule{rule}, Logger: log.Logger()})
	require.NoError(t, err)
	assert.Contains(t, log.String(), "c.yaml:2: warning: unknown action")

	for _, broken := range []string{"allow: [", "", "permissions: {view-tabel: true}", "actions: {view-table: {}}"} {
		write(t, path, broken)
		require.Error(t, c.Reload())
		assert.True(t, allowed(t, c, `{"id":"ann"}`, "view-instance"))
		assert.False(t, allowed(t, c, `null`, "view-instance"))
	}
	assert.Contains(t, log.String(), "the old rules stay in force")

	write(t, path, "actions: {fly: {default: true}}\nsettings: {allow_signed_tokens: false}")
	require.NoError(t, c.Reload())
	assert.True(t, allowed(t, c, `null`, "fly"))
	assert.True(t, c.Settings().DisableTokens)
}

// Each file denies by another step. A check that saw half of each would allow.
func TestReloadSwapsAllRulesAtOnce(t *testing.T) {
	files := []string{"permissions: {view-instance: false, insert-row: true}", "permissions: {insert-row: false}"}
	path := write(t, filepath.Join(t.TempDir(), "c.yaml"), files[1])
	rule, err := config.Load(path)
	require.NoError(t, err)
	var c *permissions.Checker
	var once sync.Once
	midway := permissions.RuleFunc(func(_ context.Context, req permissions.Request) (opinion permissions.Opinion, err error) {
		if req.Action == permissions.ViewInstance {
			once.Do(func() {
				write(t, path, files[0])
				err = c.Reload()
			})
		}
		return opinion, err
	})
	c, err = permissions.New(permissions.Config{Rules: []permissions.Rule{rule, midway}, Logger: testkit.Quiet})
	require.NoError(t, err)
	for _, step := range []permissions.Step{permissions.StepRules, permissions.StepWithin} {
		why, err := c.Explain(t.Context(), nil, "insert-row", "d", "t")
		require.NoError(t, err)
		assert.False(t, why.Allowed)
		assert.Equal(t, step, why.Step)
	}
}

func FuzzConfig(f *testing.F) {
	data, err := os.ReadFile("testdata/datasette.yaml")
	require.NoError(f, err)
	f.Add(string(data))
	for _, c := range mistakes {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c, err := build(text, permissions.Config{})
		if err != nil {
			p, ok := errors.AsType[config.Problem](err)
			require.True(t, ok, "%v", err)
			require.Positive(t, p.Line)
			return
		}
		for _, a := range c.Actions() {
			_, err := c.Explain(t.Context(), permissions.Actor{"id": "ann"}, a.Name, make([]string, max(a.Depth, 0))...)
			require.NoError(t, err)
		}
	})
}

func tables(count int) string {
	var text strings.Builder
	text.WriteString("allow_sql: false\ndatabases:\n  docs:\n    tables:\n")
	for i := range count {
		fmt.Fprintf(&text, "      t%d:\n        allow: {id: [u%d, root]}\n        permissions: {insert-row: {roles: editor}}\n", i, i)
	}
	return text.String()
}

func BenchmarkLoad(b *testing.B) {
	for _, count := range []int{1000, 10_000} {
		text := tables(count)
		b.Run(fmt.Sprint(count, "_tables"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				mustBuild(b, text)
			}
		})
	}
}
