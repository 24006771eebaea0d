package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
)

func TestAnIDWithRecordedTokensCannotBecomeATool(t *testing.T) {
	i := start(t, sqliteWAL(t), Config{})
	require.NoError(t, i.RecordToken(ctx, permissions.Credential{ID: "hers", Actor: user("ann")}))
	assert.ErrorContains(t, i.Roles().Operator().AddTool(ctx, "ann"), "is a user")
	assert.NoError(t, i.Roles().Operator().AddTool(ctx, "bot"))
}
