package main

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyTheRightPasswordSignsIn(t *testing.T) {
	c := newSite(t).anonymous()
	for _, try := range [][2]string{{"ann", "wrong"}, {"ann", ""}, {"Ann", demoPassword}, {"nobody", demoPassword}, {"", ""}} {
		got := c.post("/login", "user", try[0], "password", try[1])
		assert.Equal(t, 403, got.status, try)
		assert.Contains(t, got.body, "The user or the password is wrong.")
		assert.Nil(t, c.cookie)
	}
	assert.Equal(t, "/w/acme", c.submit(c.get("/w/acme").location, "user", "ann", "password", demoPassword))
	assert.Equal(t, "/", c.submit("/login?next=//example.org", "user", "ann", "password", demoPassword))
}

func TestActiveUserStaysSignedInUntilTheLifetimeEnds(t *testing.T) {
	s := newSite(t)
	active, idle := s.signIn("ann"), s.signIn("ann")
	assert.Zero(t, active.cookie.MaxAge, "it ends with the browser")
	for range 15 {
		s.clock.Advance(47 * time.Minute)
		require.True(t, active.isSignedIn())
	}
	assert.False(t, idle.isSignedIn())
	s.clock.Advance(47 * time.Minute)
	assert.False(t, active.isSignedIn())
}

func TestRememberedUserCanStayAwayForAWeek(t *testing.T) {
	s := newSite(t)
	ann := s.signIn("ann", "remember", "on")
	assert.Positive(t, ann.cookie.MaxAge)
	s.clock.Advance(6 * 24 * time.Hour)
	assert.True(t, ann.isSignedIn())
	s.clock.Advance(8 * 24 * time.Hour)
	assert.False(t, ann.isSignedIn())
}

func TestUserEndsTheirOtherSessions(t *testing.T) {
	s := newSite(t)
	laptop, phone, bo := s.signIn("ann"), s.signIn("ann"), s.signIn("bo")
	assert.Contains(t, laptop.get("/-/sessions.json").body, `"current":false`)
	laptop.submit("/-/sessions", "end", "others")
	assert.False(t, phone.isSignedIn())
	assert.True(t, laptop.isSignedIn())
	assert.True(t, bo.isSignedIn())

	copied := *laptop
	laptop.submit("/-/logout")
	assert.False(t, copied.isSignedIn())
}

func TestTokenReadsOneProjectUntilItIsRevokedOrItsOwnerLosesAccess(t *testing.T) {
	s := newSite(t)
	ann, cy := s.signIn("ann"), s.signIn("cy")
	annsScript, cysScript := ann.makeToken("/projects/2/tokens", "Status page"), cy.makeToken("/projects/2/tokens", "Report")
	assert.Equal(t, []string{"Mobile app"}, annsScript.projectNames())

	tokens := ann.get("/-/create-token")
	assert.Contains(t, tokens.body, "Status page")
	assert.NotContains(t, tokens.body, "drop-table")
	ann.submit("/-/create-token", "revoke", s.find(`name="revoke" value="([^"]+)"`, tokens))
	assert.Equal(t, 401, annsScript.get("/api/projects/2").status)

	assert.Contains(t, cysScript.get("/api/projects/2").body, "Icons are blurred")
	ann.submit("/-/members", "at", "acme", "action", "remove", "holder", "user:cy")
	assert.Equal(t, 403, cysScript.get("/api/projects/2").status)
	assert.Empty(t, cysScript.projectNames())
}

func TestImpersonationLeavesATrail(t *testing.T) {
	s := newSite(t)
	assert.Equal(t, 403, s.signIn("ann").post("/-/impersonate", "id", "bo").status)
	assert.Equal(t, 403, s.signIn("sam").post("/-/impersonate", "id", "nobody").status)

	sam := s.impersonate("di")
	assert.Equal(t, []string{"Mobile app"}, sam.projectNames())
	assert.Contains(t, sam.get("/projects/2").body, `class="impersonation"`)
	assert.Equal(t, 403, sam.post("/issues/2/close").status)
	sam.submit("/-/impersonate", "stop", "1")

	page := sam.get("/support").body
	for _, what := range []string{"impersonation-started", "GET /projects/2", "denied close-issue", "impersonation-stopped"} {
		assert.Contains(t, page, "<td>sam as di</td><td>"+what+"</td>")
		assert.Regexp(t, `staff=sam user=di what="?`+what, s.log.String())
	}
}

func TestTrailKeepsOnlyTheLatestEntries(t *testing.T) {
	s := newSite(t)
	sam := s.impersonate("di")
	for range trailLength {
		sam.get("/nowhere")
	}
	sam.get("/last")
	trail := s.app.audit.report().Trail
	assert.Len(t, trail, trailLength)
	assert.Equal(t, "GET /last", trail[0].What)
}

func TestDenialsAreCountedByAction(t *testing.T) {
	s := newSite(t)
	ed := s.signIn("ed")
	ed.get("/projects/1")
	ed.get("/projects/2")
	ed.get("/projects/3")
	ed.post("/issues/1/close")
	s.anonymous().get("/")
	assert.Equal(t, map[string]int{"view-project": 2, "close-issue": 1, "other": 1}, s.app.audit.report().Denials)
	assert.Contains(t, s.signIn("sam").get("/support").body, "<td>view-project</td><td>2</td>")
}

func TestDeletedUserLosesEverythingAndTheirIssuesStay(t *testing.T) {
	s := newSite(t)
	ann, laptop, phone := s.signIn("ann"), s.signIn("cy"), s.signIn("cy")
	script := laptop.makeToken("/projects/1/tokens", "Report")
	assert.Equal(t, "/login", laptop.submit("/account/delete"))

	assert.False(t, laptop.isSignedIn())
	assert.False(t, phone.isSignedIn())
	assert.Equal(t, 401, script.get("/api/projects").status)
	assert.Equal(t, 403, laptop.post("/login", "user", "cy", "password", demoPassword).status)
	assert.NotContains(t, ann.get("/-/members?at=acme").body, "user:cy")
	assert.Contains(t, ann.get("/projects/1").body, "#4 by a deleted user")
}

func TestLastOwnerMustAppointAnotherBeforeDeletingTheirAccount(t *testing.T) {
	ann := newSite(t).signIn("ann")
	refused := ann.post("/account/delete")
	assert.Equal(t, 400, refused.status)
	assert.Contains(t, mainText(refused.body), "acme")
	ann.submit("/-/members", "at", "acme", "action", "change-role", "holder", "user:bo", "from", "admin", "role", "owner")
	ann.submit("/account/delete")
	assert.False(t, ann.isSignedIn())
}

func TestRestartKeepsSessionsAndChanges(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a file?.db")
	ann := openSite(t, path, 200).signIn("ann")
	ann.submit("/-/members", "at", "acme", "action", "remove", "holder", "user:cy")
	project := ann.submit("/w/acme/projects", "name", "Kept")

	ann.site = openSite(t, path, 200)
	assert.Contains(t, ann.get(project).body, "Kept")
	assert.Empty(t, ann.site.signIn("cy").projectNames(), "the demo's grants are not given again")
}
