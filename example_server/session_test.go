package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions/roles"
)

// after sends "METHOD PATH FORM" with the cookie that an earlier response set.
func (s server) after(earlier *httptest.ResponseRecorder, line string) *httptest.ResponseRecorder {
	parts := append(strings.Fields(line), "")
	w, r := httptest.NewRecorder(), httptest.NewRequest(parts[0], parts[1], strings.NewReader(parts[2]))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	pair, _, _ := strings.Cut(earlier.Header().Get("Set-Cookie"), ";")
	r.Header.Set("Cookie", pair)
	s.routes().ServeHTTP(w, r)
	return w
}

func TestSignInStartsASessionWithTheLimitsOfTheFlags(t *testing.T) {
	for want, o := range map[string]options{"Max-Age=86400;": {}, "Max-Age=7200;": {lifetime: 2 * time.Hour}, "Max-Age=60;": {idle: time.Minute}} {
		s := newServer(t, o, true)
		assert.Contains(t, s.do("", "POST /login id=ann").Header().Get("Set-Cookie"), want)
		assert.Regexp(t, "^ds_actor=[^;]+; Path=/; HttpOnly", s.do("", "POST /login id=ann&remember=0").Header().Get("Set-Cookie"))
	}
}

func TestWhoMayImpersonateIsUpToThePolicy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "datasette.yaml")
	require.NoError(t, os.WriteFile(path, []byte("permissions: {impersonate: {id: bo}}"), 0o600))
	for config, staff := range map[string]string{"": "ann", path: "bo"} {
		s := newServer(t, options{config: config}, true)
		for _, id := range []string{"ann", "bo"} {
			w := s.after(s.do("", "POST /login id="+id), "POST /-/impersonate id=cy")
			assert.Equal(t, id == staff, w.Code == http.StatusSeeOther, id)
			assert.Equal(t, id == staff, strings.Contains(s.after(w, "GET /").Body.String(), "Stop impersonating"), id)
		}
	}
}

func TestRemovingAMessageByFormNeedsDelete(t *testing.T) {
	s := newServer(t, options{}, true)
	board := s.store.Roles().Operator()
	require.NoError(t, board.AddTool(t.Context(), "poster", roles.Capability{ID: "c", Op: roles.Create, Path: "{...}"}))
	require.NoError(t, board.AddTool(t.Context(), "sweeper", roles.Capability{ID: "d", Op: roles.Delete, Path: "topics/general/{any}"}))
	assert.Equal(t, 403, s.do("poster", "POST /board/removals/general/4").Code)
	assert.Equal(t, 403, s.do("sweeper", "POST /board/removals/alerts/5").Code)
	assert.Equal(t, 204, s.do("sweeper", "POST /board/removals/general/4").Code)
}

func TestSQLiteFileCanBeShared(t *testing.T) {
	db, err := openDB(filepath.Join(t.TempDir(), "auth?.db"))
	require.NoError(t, err)
	defer db.Close()
	var mode string
	var timeout int
	require.NoError(t, db.QueryRowContext(t.Context(), "SELECT * FROM pragma_journal_mode, pragma_busy_timeout").Scan(&mode, &timeout))
	assert.Equal(t, "wal", mode)
	assert.Positive(t, timeout)
}
