package e2e

import (
	"context"
	"database/sql"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/justinas/alice"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/store"
)

func TestUserMakesANamedTokenForOneProject(t *testing.T) {
	data, err := sql.Open("sqlite", "file:"+filepath.Join(t.TempDir(), "auth.db")+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)")
	require.NoError(t, err)
	defer data.Close()
	db, err := store.Open(t.Context(), data, store.Config{})
	require.NoError(t, err)
	defer db.Close()
	auth, err := middleware.New(middleware.Config{
		Secret: testkit.Secret, Logger: testkit.Quiet, Revocations: db,
		Permissions: permissions.Config{Root: true, Actions: []permissions.Action{{Name: "view-project", Depth: 3}, {Name: "edit-project", Depth: 3}}},
		Tokens:      middleware.TokenConfig{FormActions: []string{"view-project", "edit-project"}},
		Resources: func(context.Context, string) ([]permissions.Resource, error) {
			return []permissions.Resource{{"acme", "projects", "7"}, {"acme", "projects", "8"}, {"globex", "projects", "9"}}, nil
		},
	})
	require.NoError(t, err)
	mux, ok := auth.NewMux(), func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok")) }
	mux.HandleFunc("GET /{$}", auth.Public(), ok)
	guards := alice.New(auth.Require(permissions.DebugMenu), auth.RequireSignIn())
	mux.HandleFunc("GET /debug", guards.Then, ok)
	mux.HandleFunc("GET /work/{workspace}/{kind}/{id}", auth.Require("view-project", middleware.PathValues("workspace", "kind", "id")), ok)
	base, b := listen(t, auth.Handler(mux)), newBrowser(t)
	b.open(auth.RootURL(base))

	b.open(base + "/-/create-token")
	b.load(fill("[name=name]", "Status page"), fill("[name=q]", "acme/projects/7\r"))
	b.do(click("form > details details details summary"), click(`[name="resource:acme:projects:7:view-project"]`))
	b.look("token-form-deep")
	b.follow("#create")
	token := b.text("#token")
	assert.Equal(t, 200, status(t, "GET", base+"/work/acme/projects/7", token))
	assert.Equal(t, 403, status(t, "GET", base+"/work/acme/projects/8", token))

	soon(t, func() bool {
		tokens, err := db.Tokens(t.Context(), "root")
		return err == nil && len(tokens) == 1 && !tokens[0].LastUsed.IsZero()
	})
	b.open(base + "/-/create-token")
	assert.Contains(t, b.text("#tokens"), "Status page")
	assert.Regexp(t, `^20\d\d-`, b.text(`#tokens [data-label="Last used"]`))
	b.look("token-list")

	b.open(base + "/-/allowed?action=view-project&parent=acme&q=7")
	assert.Equal(t, "1 for view-project", b.text("h2"))
	b.look("allowed-search")
	b.open(base + "/-/permissions")
	assert.Contains(t, b.text("#routes"), "Require(view-project)")
	assert.Contains(t, b.text("#routes"), "Require(debug-menu), RequireSignIn")
	b.look("routes")
}
