package middleware_test

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/restrict"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
	"github.com/dsauth-go/dsauth/token"
)

func TestRestrictionsFromCompleteActorNarrowATokensOwn(t *testing.T) {
	s := newSite(t, middleware.Config{
		Permissions: policy(t, "permissions: {insert-row: true}"),
		CompleteActor: func(_ context.Context, actor permissions.Actor) (permissions.Actor, error) {
			readOnly := maps.Clone(actor)
			readOnly["_r"] = permissions.Restrictions{All: []string{permissions.ViewTable, permissions.ViewQuery}}
			return readOnly, nil
		},
	})
	for _, action := range []string{permissions.ViewTable, permissions.ViewQuery, permissions.InsertRow} {
		s.mux.Handle("/"+action, s.Require(action, middleware.Segments("docs", "reports"))(ok))
	}
	older := s.token("ann", "vt", "insert-row")
	assert.Equal(t, http.StatusOK, s.do("GET /view-table", older).Code, "a name and its abbreviation are one action")
	assert.Equal(t, http.StatusForbidden, s.do("GET /insert-row", older).Code)
	assert.Equal(t, http.StatusForbidden, s.do("GET /view-query", older).Code, "the app cannot widen a token")
	assert.Equal(t, http.StatusOK, s.do("GET /view-query", s.token("ann")).Code)
	assert.Equal(t, http.StatusForbidden, s.do("GET /insert-row", s.token("ann")).Code)
}

func TestALongTokensRestrictionsAreReadOnceInARequest(t *testing.T) {
	s := newSite(t, middleware.Config{})
	var long permissions.Restrictions
	for n := range 4000 {
		require.NoError(t, long.Add("vd", fmt.Sprint(n)))
	}
	text, err := token.NewCodec(s.signer).Create("ann", s.clock.Now(), time.Hour, &long)
	require.NoError(t, err)
	s.mux.HandleFunc("/list", func(w http.ResponseWriter, r *http.Request) {
		ctx, actor := r.Context(), middleware.Actor(r.Context())
		assert.NotNil(t, restrict.Remembered(ctx, actor["_r"]))
		assert.NoError(t, s.Checker().Check(ctx, actor, permissions.ViewDatabase, "3999"))
		assert.Error(t, s.Checker().Check(ctx, actor, permissions.ViewDatabase, "4000"))
		assert.Error(t, s.Checker().Check(ctx, permissions.Actor{"_r": map[string]any{}}, permissions.ViewDatabase, "3999"), "another actor")
		w.WriteHeader(http.StatusTeapot)
	})
	assert.Equal(t, http.StatusTeapot, s.do("GET /list", "Authorization: Bearer "+text).Code)
}

func TestAReloadCannotBreakAGuardOrMoveAnAbbreviation(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	declare := func(actions string) { require.NoError(t, os.WriteFile(path, []byte("actions: {"+actions+"}"), 0o600)) }
	const guarded = "fly: {depth: 1, default: true}, sudo: {}, mint: {}"
	declare(guarded + ", peek: {abbr: p}")
	file, err := config.Load(path)
	require.NoError(t, err)
	s := newSite(t, middleware.Config{
		Permissions:   permissions.Config{Rules: []permissions.Rule{file}},
		Impersonation: middleware.ImpersonationConfig{Action: "sudo"}, Tokens: middleware.TokenConfig{Action: "mint"},
	})
	s.mux.Handle("/fly", s.Require("fly", middleware.Segments("high"))(ok))
	reload := func(actions string) error {
		declare(actions)
		return s.Checker().Reload()
	}

	assert.ErrorContains(t, reload("sudo: {}, mint: {}"), "the action fly is no longer declared")
	assert.ErrorContains(t, reload("fly: {depth: 1}, mint: {}"), "the action sudo is no longer declared")
	assert.ErrorContains(t, reload("fly: {depth: 1}, sudo: {}"), "the action mint is no longer declared")
	assert.ErrorContains(t, reload("fly: {depth: 2}, sudo: {}, mint: {}"), "the depth of fly has changed")
	assert.ErrorContains(t, reload(guarded+", peek: {}, purge: {abbr: p}"), `"p" has stood for the action peek`)
	assert.Equal(t, http.StatusOK, s.do("GET /fly").Code)

	require.NoError(t, reload(guarded), "an action that nothing names can go")
	assert.ErrorContains(t, reload(guarded+", purge: {abbr: p}"), "would gain purge", "nor in two steps")
	assert.ErrorContains(t, reload(guarded+", purge: {abbr: peek}"), "would gain purge")
	assert.NoError(t, reload(guarded+", peek: {abbr: p}"))
}

func TestADenialFromCheckReachesOnEventWithItsAction(t *testing.T) {
	s := newSite(t, middleware.Config{})
	s.mux.HandleFunc("/drop", func(w http.ResponseWriter, r *http.Request) {
		err := s.Checker().Check(r.Context(), middleware.Actor(r.Context()), permissions.DropTable, "docs", "reports")
		s.Error(w, r, fmt.Errorf("dropping: %w", err))
	})
	assert.Equal(t, http.StatusForbidden, s.do("GET /drop", s.cookie(ann)).Code)
	assert.Equal(t, middleware.EventDenied, s.lastEvent().Kind)
	assert.Equal(t, permissions.DropTable, s.lastEvent().Action)
}

func TestListingPagesAskNoRuleOncePerResourceWhereAFilterCanAnswer(t *testing.T) {
	asked := 0
	counting := permissions.RuleFunc(func(context.Context, permissions.Request) (permissions.Opinion, error) {
		asked++
		return permissions.Opinion{}, nil
	})
	cfg := policy(t, "databases: {db7: {allow: false}}")
	cfg.Rules = append(cfg.Rules, permissions.Listable(counting, permissions.Listing{IgnoresResource: true}))
	s := newSite(t, middleware.Config{Permissions: cfg, Resources: func(context.Context, string) (all []permissions.Resource, _ error) {
		for n := range 20_000 {
			all = append(all, permissions.Resource{fmt.Sprint("db", n)})
		}
		return all, nil
	}})
	assert.Equal(t, 19_999, decode[struct{ Total int }](t, s.do("GET /-/allowed.json?action=view-database")).Total)
	assert.Contains(t, s.do("GET /-/allowed?action=view-database", browser).Body.String(), "19999 for")
	form := s.do("GET /-/create-token?q=db7", s.cookie(ann), browser).Body.String()
	assert.Contains(t, form, `name="database:db70:view-database"`)
	assert.NotContains(t, form, `name="database:db7:view-database"`)
	assert.Less(t, asked, 100)
}
