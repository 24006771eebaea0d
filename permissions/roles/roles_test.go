package roles_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/config"
	"github.com/dsauth-go/dsauth/permissions/roles"
)

func Example() {
	ctx, directory := context.Background(), roles.New()
	operator := directory.Operator()
	_ = operator.CreateRole(ctx, "member", roles.Capability{ID: "profile", Op: roles.Write, Path: "profiles/{self}"})
	_ = operator.Assign(ctx, "ann", "member", time.Time{})

	checker, _ := permissions.New(permissions.Config{Rules: []permissions.Rule{directory}})
	ann := permissions.Actor{"id": "ann"}
	fmt.Println(checker.Check(ctx, ann, roles.Modify, "profiles", "ann"))
	fmt.Println(checker.Check(ctx, ann, roles.Modify, "profiles", "bo"))
	// Output:
	// <nil>
	// not authorized: modify
}

var (
	ctx     = context.Background()
	forever time.Time
)

type world struct {
	require.TestingT
	*roles.Directory
	clock   *testkit.Clock
	checker *permissions.Checker
}

func newWorld(t require.TestingT, others ...permissions.Rule) world {
	w := world{TestingT: t, clock: &testkit.Clock{}}
	w.Directory = (*roles.Directory)(ledger.New(w.clock.Now, nil))
	var err error
	w.checker, err = permissions.New(permissions.Config{Rules: append(others, w.Directory), Logger: testkit.Quiet})
	require.NoError(t, err)
	return w
}

// capability makes one from "OP PATH", with that as its id.
func capability(text string) roles.Capability {
	op, path, _ := strings.Cut(text, " ")
	return roles.Capability{ID: text, Op: op, Path: path}
}

func (w world) grant(h roles.Holder, capabilities ...string) {
	for _, c := range capabilities {
		require.NoError(w, w.Operator().Grant(ctx, h, capability(c)))
	}
}

func (w world) role(name, member string, expires time.Time, capabilities ...string) {
	require.NoError(w, w.Operator().CreateRole(ctx, name))
	require.NoError(w, w.Operator().Assign(ctx, member, name, expires))
	w.grant(roles.Role(name), capabilities...)
}

func (w world) as(id string) roles.Manager { return w.As(w.checker, permissions.Actor{"id": id}) }

// may answers a question such as "read topics/a".
func (w world) may(id any, question string) bool {
	action, path, hasPath := strings.Cut(question, " ")
	var resource []string
	if hasPath {
		resource = strings.Split(path, "/")
	}
	err := w.checker.Check(ctx, permissions.Actor{"id": id}, action, resource...)
	if err != nil {
		require.ErrorIs(w, err, permissions.ErrNotAuthorized)
	}
	return err == nil
}

func TestRecordedCapabilities(t *testing.T) {
	type row struct {
		Capability struct{ Op, Path string }
		User, Op   string
		Resource   []string
		Allowed    bool
	}
	for _, r := range testkit.Rows[row](t, "testdata/capabilities.jsonl", 300) {
		w := newWorld(t)
		w.role("r", r.User, forever, r.Capability.Op+" "+r.Capability.Path)
		assert.Equal(t, r.Allowed, w.checker.Check(ctx, permissions.Actor{"id": r.User}, r.Op, r.Resource...) == nil, r)
	}
}

func TestMatching(t *testing.T) {
	for _, c := range []struct {
		id, held, question string
		want               bool
	}{
		{"ann", "read topics/a", "read topics/a/members", false},
		{"ann", "read topics/a", "read topics/ab", false},
		{"ann", "read topics/{any}", "read topics/", false},
		{"ann", "read topics/{other}", "read topics/..", false},
		{"ann", "read topics/{...}", "read topics/a/../../admin", false},
		{"ann", "read {...}", "read", true},
		{"ann", "write {...}", "insert-row docs/reports", false},
		{"{any}", "read u/{self}", "read u/bo", false},
		{"{...}", "read u/{self}", "read u/{...}", true},
		{"..", "read u/{self}", "read u/..", false},
	} {
		w := newWorld(t)
		w.grant(roles.User(c.id), c.held)
		assert.Equal(t, c.want, w.may(c.id, c.question), c)
	}
}

func TestBadCapabilitiesAreRefusedWhenGranted(t *testing.T) {
	w := newWorld(t)
	for _, text := range []string{
		"read profiles/{slef}", "read a{any}", "read {...}/a", "read }", "read /a", "read a/", "read a//b", "read a/./b", "read ../a",
		"read ", "view a", "read a\x00",
	} {
		c := capability(text)
		c.ID = "c"
		assert.ErrorIs(t, w.Operator().Grant(ctx, roles.User("ann"), c), permissions.ErrInvalid, text)
	}
	for _, id := range []string{"", "a\nb", "\xff", strings.Repeat("x", 513)} {
		assert.ErrorIs(t, w.Operator().Grant(ctx, roles.User(id), capability("read a")), permissions.ErrInvalid)
	}
	assert.ErrorIs(t, w.Operator().CreateRole(ctx, "r", capability("read a"), capability("read {slef}")), permissions.ErrInvalid)
	names, err := w.Roles()
	require.NoError(t, err)
	assert.Empty(t, names, "a refused change leaves nothing behind")
}

func TestGrantNeverOverwrites(t *testing.T) {
	w := newWorld(t)
	w.grant(roles.User("ann"), "read a", "read a")
	err := w.Operator().Grant(ctx, roles.User("ann"), roles.Capability{ID: "read a", Op: roles.Read, Path: "b"})
	require.ErrorIs(t, err, permissions.ErrInvalid)
	assert.True(t, w.may("ann", "read a"))

	require.NoError(t, w.Operator().Revoke(ctx, roles.User("ann"), "read a"))
	assert.False(t, w.may("ann", "read a"))
	assert.ErrorIs(t, w.Operator().Revoke(ctx, roles.User("ann"), "read a"), permissions.ErrNotFound)
}

func TestRolesAreFoundByIDAlone(t *testing.T) {
	w := newWorld(t)
	w.role("staff", "7", forever, "read a")
	assert.True(t, w.may(7, "read a"))
	assert.False(t, w.may("staff", "read a"), "a user is not the role of that name")
	assert.False(t, w.may("", "read a"))
	assert.Error(t, w.checker.Check(ctx, permissions.Actor{"id": "bo", "roles": "staff"}, "read", "a"))
}

func TestRoleMadeAgainHasNothingOld(t *testing.T) {
	w := newWorld(t)
	w.role("r", "ann", forever, "read old")
	require.NoError(t, w.Operator().DeleteRole(ctx, "r"))
	w.role("r", "bo", forever, "read new")
	assert.Equal(t, []bool{false, false, false, true},
		[]bool{w.may("ann", "read old"), w.may("ann", "read new"), w.may("bo", "read old"), w.may("bo", "read new")})
}

func TestAssignmentExpires(t *testing.T) {
	w := newWorld(t)
	end := w.clock.Now().Add(time.Hour).UTC()
	w.role("r", "ann", end, "read a")
	w.grant(roles.User("ann"), "read b")
	w.clock.Advance(time.Hour - 1)
	holdings, err := w.Holdings(roles.User("ann"))
	require.NoError(t, err)
	assert.Equal(t, []roles.Holding{{Capability: capability("read b")}, {Capability: capability("read a"), Role: "r", Expires: end}}, holdings)
	assert.True(t, w.may("ann", "read a"))

	w.clock.Advance(1)
	assert.False(t, w.may("ann", "read a"))
	members, err := w.Assignments(roles.Role("r"))
	require.NoError(t, err)
	assert.Empty(t, members)
	completed, err := w.CompleteActor(ctx, permissions.Actor{"id": "ann"})
	require.NoError(t, err)
	assert.NotContains(t, completed, "roles")
	assert.ErrorIs(t, w.Operator().Assign(ctx, "ann", "r", end), permissions.ErrInvalid)
}

func TestToolDoesOnlyWhatItsCapabilitiesCover(t *testing.T) {
	file, err := config.Parse("c", []byte(`permissions: {read: {id: "*"}, insert-row: true}`))
	require.NoError(t, err)
	w := newWorld(t, file)
	require.NoError(t, w.Operator().AddTool(ctx, "bot", capability("create alerts")))
	assert.True(t, w.may("bot", "create alerts"))
	for _, question := range []string{"read alerts", "view-instance", "insert-row d/t"} {
		assert.True(t, w.may("ann", question))
		assert.False(t, w.may("bot", question))
	}

	require.NoError(t, w.Operator().RemoveTool(ctx, "bot"))
	assert.False(t, w.may("bot", "create alerts"))
	assert.False(t, w.may("bot", "view-instance"))
	restricted, err := w.checker.Restricted(permissions.Actor{"id": "bot"})
	require.NoError(t, err)
	assert.True(t, restricted)
	require.NoError(t, w.Operator().AddTool(ctx, "new-bot"))
	tools, err := w.Tools()
	require.NoError(t, err)
	assert.Equal(t, []string{"new-bot"}, tools)
	assert.ErrorIs(t, w.Operator().AddTool(ctx, "new-bot"), permissions.ErrExists)
	assert.ErrorContains(t, w.Operator().AddTool(ctx, "bot"), "old tokens")
	assert.ErrorIs(t, w.Operator().Grant(ctx, roles.Tool("bot"), capability("read a")), permissions.ErrNotFound)
}

func TestUsersAndToolsStayApart(t *testing.T) {
	w := newWorld(t)
	operator := w.Operator()
	w.role("r", "ann", forever)
	require.NoError(t, operator.Unassign(ctx, "ann", "r"))
	require.NoError(t, operator.AddTool(ctx, "bot"))
	for _, err := range []error{
		operator.AddTool(ctx, "ann"), operator.AddTool(ctx, "root"), operator.AddTool(ctx, "bot"),
		operator.Assign(ctx, "bot", "r", forever), operator.Grant(ctx, roles.User("bot"), capability("read a")),
	} {
		assert.ErrorIs(t, err, permissions.ErrInvalid)
	}
}

func TestCompleteActorAddsRolesToACopy(t *testing.T) {
	w := newWorld(t)
	w.role("staff", "ann", forever)
	require.NoError(t, w.Operator().AddTool(ctx, "bot"))
	for _, c := range []struct{ in, want permissions.Actor }{
		{permissions.Actor{"id": "ann"}, permissions.Actor{"id": "ann", "roles": []any{"staff"}}},
		{permissions.Actor{"id": "ann", "roles": "ops"}, permissions.Actor{"id": "ann", "roles": []any{"ops", "staff"}}},
		{permissions.Actor{"id": "ann", "roles": []string{"staff"}}, permissions.Actor{"id": "ann", "roles": []any{"staff"}}},
		{permissions.Actor{"id": "bot", "roles": "staff"}, permissions.Actor{"id": "bot"}},
		{nil, nil},
	} {
		before := fmt.Sprint(c.in)
		got, err := w.CompleteActor(ctx, c.in)
		require.NoError(t, err)
		assert.Equal(t, c.want, got)
		assert.Equal(t, before, fmt.Sprint(c.in))
	}
}

func BenchmarkCheck(b *testing.B) {
	w := newWorld(b)
	w.role("r", "ann", forever, "read topics/a/{...}")
	actor := permissions.Actor{"id": "ann"}
	b.ReportAllocs()
	for b.Loop() {
		if w.checker.Check(ctx, actor, "read", "topics", "a", "1") != nil || w.checker.Check(ctx, actor, "read", "topics", "b", "1") == nil {
			b.Fatal("wrong answer")
		}
	}
}

func TestALeadingSelfNeverReachesAuth(t *testing.T) {
	w := newWorld(t)
	w.role("everyone", "auth", forever, "write {self}/{...}", "read homes/{self}")
	require.NoError(t, w.Operator().Assign(ctx, "ann", "everyone", forever))
	assert.True(t, w.may("ann", "delete ann/notes"))
	assert.True(t, w.may("auth", "read homes/auth"))
	assert.False(t, w.may("auth", "delete auth/roles/everyone"))
	assert.ErrorIs(t, w.as("auth").DeleteRole(ctx, "everyone"), permissions.ErrNotAuthorized)

	w.grant(roles.User("auth"), "create auth/users/bo/rights/{any}")
	assert.ErrorContains(t, w.as("auth").Grant(ctx, roles.User("bo"), capability("delete auth/roles/{any}")), "cannot give")
}

func TestManyCapabilitiesDecideAsFewDo(t *testing.T) {
	w := newWorld(t)
	for n := range 20 {
		w.grant(roles.User("ann"), fmt.Sprintf("read topics/%d/{...}", n))
	}
	require.NoError(t, w.Operator().Revoke(ctx, roles.User("ann"), "read topics/3/{...}"))
	for n := range 21 {
		assert.Equal(t, n != 3 && n < 20, w.may("ann", fmt.Sprintf("read topics/%d/a", n)), n)
		assert.False(t, w.may("ann", fmt.Sprintf("delete topics/%d/a", n)))
	}
}
