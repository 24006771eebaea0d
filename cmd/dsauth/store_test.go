package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
)

func newStoreShell(t *testing.T, lines ...string) shell {
	s := newShell(t)
	t.Setenv("DSAUTH_STORE", "odd #name?100%.db")
	for _, line := range lines {
		s.out(0, line)
	}
	return s
}

func TestReadingCreatesNoFile(t *testing.T) {
	s := newStoreShell(t)
	for _, line := range []string{"role list", "role show r", "user show u", "tool show t", "org list", "group show g", "export", "log", "check read a"} {
		assert.Contains(t, s.fails(2, line), "odd #name")
	}
	files, err := os.ReadDir(".")
	require.NoError(t, err)
	assert.Empty(t, files)

	s.out(0, "role create r")
	files, err = os.ReadDir(".")
	require.NoError(t, err)
	require.Len(t, files, 1)
	assert.Equal(t, "odd #name?100%.db", files[0].Name())
}

func TestRoles(t *testing.T) {
	s := newStoreShell(t, "role create staff", "role grant staff --cap-id c --op read --path topics/{any}",
		"user assign-role ann --role staff", "user assign-role cy --role staff -e 60",
		"user grant ann --cap-id admin --op create --path auth/{...}", "tool add bot", "tool grant bot --cap-id c --op create --path alerts")
	s.write("c.yaml", "allow: {roles: staff}")
	s.out(0, `check --actor {"id":"ann"} --config c.yaml view-instance`)
	s.out(0, `check --actor {"id":"ann"} read topics a`)
	s.out(1, `check --actor {"id":"bot"} view-instance`)
	assert.Equal(t, "staff\n", s.out(0, "role list"))
	assert.Equal(t, "bot\n", s.out(0, "tool list"))
	_, stderr := s.expect(1, `check --actor {"id":"ann"} read topics/a`)
	assert.Contains(t, stderr, "is one segment")
	assert.Contains(t, s.out(0, "user show ann"), "c: read topics/{any} (through the role staff)")
	assert.Regexp(t, "ann has the role staff\n  cy has the role staff until 20", s.out(0, "role show staff"))

	s.out(0, "user grant bo --as ann --cap-id c --op read --path topics/a")
	assert.Contains(t, s.fails(1, "user grant bo --as ann --cap-id d --op read --path {...}"), "cannot give")
	assert.Contains(t, s.fails(1, "role delete staff --as ann"), `delete on "auth/roles/staff"`)
	s.fails(1, "role delete staff --as=")
	assert.Contains(t, s.fails(2, "role grant staff --cap-id d --op read --path profiles/{slef}"), "unknown wildcard")
	assert.Regexp(t, `^20\S+\tann\tgrant to user "bo".*topics/a\n$`, s.out(0, "log -n 1"))

	for _, line := range []string{"user revoke bo --cap-id c", "user unassign-role ann --role staff", "tool remove bot", "role delete staff"} {
		s.out(0, line)
		s.fails(2, line)
	}
	s.out(1, `check --actor {"id":"bot"} create alerts`)
}

func TestOrganizations(t *testing.T) {
	s := newStoreShell(t)
	assert.Contains(t, s.fails(2, "org create acme"), "needs --as")
	s.write("c.yaml", "organizations: {user_create_groups: false}")
	s.fails(1, "group create chess --as ann --config c.yaml")
	for _, kind := range []string{"org", "group"} {
		s.out(0, kind+" create acme --as ann")
		s.out(0, kind+" set-member acme bo --role editor --as ann")
		s.fails(1, kind+" set-member acme bo --role admin --as bo")
		assert.Contains(t, s.fails(2, kind+" remove-member acme ann"), "last admin")
		assert.Equal(t, "ann\tadmin\nbo\teditor\n", s.out(0, kind+" show acme"))
		assert.Equal(t, "acme\n", s.out(0, kind+" list"))
	}
	const private = `{"organization":"acme","private":true,"creator":"ann"}`
	s.out(0, `check --actor {"id":"bo"} view-dataset d --dataset `+private)
	s.stdin = `{"actor": {"id": "cy"}, "action": "view-dataset", "resource": ["d"], "expect": true, "dataset": ` + private + `}`
	s.out(1, "check --batch -")
	s.fails(1, "sysadmin add cy --as ann")
	s.out(0, "sysadmin add cy")
	s.out(0, "check --batch -")
	s.out(0, "org delete acme --as cy")
	assert.Empty(t, s.out(0, "org list"))
	s.out(0, "sysadmin remove cy")
	assert.Empty(t, s.out(0, "sysadmin list"))
}

func TestExportFromSQLiteIntoPostgreSQL(t *testing.T) {
	url := testkit.StartPostgres(t).NewDatabase()
	s := newStoreShell(t, "role create staff", "user assign-role ann --role staff", "org create acme --as ann", "revoke --actor bo")
	s.stdin = s.out(0, "export")
	s.out(0, "import --store "+url)
	assert.Equal(t, s.stdin, s.out(0, "export --store "+url))
	assert.Contains(t, s.fails(2, "import --store "+url), "not empty")
}

func TestImportReadsWhatPowerShellWrites(t *testing.T) {
	s := newStoreShell(t, "role create staff")
	s.write("backup.json", "\xff\xfe"+strings.Join(strings.Split(s.out(0, "export"), ""), "\x00")+"\x00")
	s.out(0, "import backup.json --store new.db")
	assert.Equal(t, "staff\n", s.out(0, "role list --store new.db"))
}

func TestRevoke(t *testing.T) {
	s := newStoreShell(t)
	revoked := func(credential string) bool {
		return strings.Contains(s.out(0, "inspect --store s.db "+credential), "Revoked:   true")
	}
	first, second, value := s.out(0, "create-token ann"), s.out(0, "create-token ann"), s.out(0, `create-cookie {"id":"ann"}`)
	assert.Contains(t, s.fails(2, "revoke --store s.db --secret another-secret-altogether "+first), "bad signature")
	_, stderr := s.expect(0, "revoke --store s.db "+first)
	assert.Contains(t, stderr, "s.db did not exist")
	assert.Equal(t, []bool{true, false, false}, []bool{revoked(first), revoked(second), revoked(value)})
	s.out(0, "revoke --store s.db --actor ann")
	assert.Equal(t, []bool{true, true, false}, []bool{revoked(second), revoked(value), revoked(s.out(0, "create-token ann"))})

	datasettes, err := s.signer().Encode("actor", map[string]permissions.Actor{"a": {"id": "bo"}})
	require.NoError(t, err)
	t.Setenv("DATASETTE_SECRET", "")
	_, stderr = s.expect(0, "revoke --store s.db "+datasettes)
	assert.Contains(t, stderr, "not verified")
	t.Setenv("DATASETTE_SECRET", testkit.Secret)
	assert.True(t, revoked(datasettes))
}
