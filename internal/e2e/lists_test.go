package e2e

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

const projectsTable = `CREATE TABLE projects (id INTEGER PRIMARY KEY, workspace TEXT, archived BOOLEAN);
	INSERT INTO projects VALUES (1, 'acme', false), (2, 'acme', true), (3, 'o''neil?', false), (4, 'o''neil?', false), (5, '@"x"', false), (6, 'globex', false)`

// annsProjects returns the condition for a member of one workspace, with shares in others.
// Of the projects that are not archived, it admits 1, 3 and 5.
func annsProjects(t *testing.T, query permissions.SQL) (string, []any) {
	directory := grants.New()
	checker, err := permissions.New(permissions.Config{
		Actions: []permissions.Action{{Name: "view-project", Depth: 2}},
		Rules:   []permissions.Rule{directory.Rule(grants.Config{Roles: []grants.Role{{Name: "viewer", Can: []string{"view-project"}}}})},
	})
	require.NoError(t, err)
	for _, scope := range []permissions.Resource{{"acme"}, {"o'neil?", "3"}, {`@"x"`, "5"}, {`@"x"`, "4"}, {"globex", "9000000000"}} {
		require.NoError(t, directory.Operator(checker).Give(t.Context(), grants.Grant{Holder: grants.User("ann"), Role: "viewer", Scope: scope}))
	}
	filter, err := checker.Filter(t.Context(), permissions.Actor{"id": "ann"}, "view-project")
	require.NoError(t, err)
	query.Dialect = permissions.PostgreSQL
	query.Segments = []permissions.Column{permissions.TextColumn("workspace"), permissions.IntegerColumn("id")}
	where, args, err := filter.SQL(query)
	require.NoError(t, err)
	return where, args
}

func TestAFilterWorksThroughPgxInEachOfItsModes(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), testkit.StartPostgres(t).NewDatabase())
	require.NoError(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), projectsTable)
	require.NoError(t, err)

	where, args := annsProjects(t, permissions.SQL{FirstParameter: 2})
	for _, mode := range []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol} {
		rows, err := conn.Query(t.Context(), "SELECT id FROM projects WHERE archived = $1 AND "+where+" ORDER BY id", append([]any{mode, false}, args...)...)
		require.NoError(t, err)
		ids, err := pgx.CollectRows(rows, pgx.RowTo[int])
		require.NoError(t, err)
		assert.Equal(t, []int{1, 3, 5}, ids, mode)
	}
}

func TestAFilterWorksThroughGORM(t *testing.T) {
	db, err := gorm.Open(postgres.Open(testkit.StartPostgres(t).NewDatabase()))
	require.NoError(t, err)
	pool, err := db.DB()
	require.NoError(t, err)
	defer pool.Close()
	_, err = pool.ExecContext(t.Context(), projectsTable)
	require.NoError(t, err)

	where, args := annsProjects(t, permissions.SQL{QuestionMarks: true})
	var ids []int
	require.NoError(t, db.Table("projects").Where("archived = ?", false).Where(where, args...).Order("id").Limit(50).Pluck("id", &ids).Error)
	assert.Equal(t, []int{1, 3, 5}, ids)
}
