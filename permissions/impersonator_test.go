package permissions_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/permissions"
)

func TestImpersonatorIsAnIDAsText(t *testing.T) {
	assert.Equal(t, "ann", permissions.Actor{"id": "bo", "_impersonator": "ann"}.ImpersonatorID())
	assert.Equal(t, "7", permissions.Actor{"id": 8, "_impersonator": int64(7)}.ImpersonatorID())
	assert.Empty(t, permissions.Actor{"id": "bo"}.ImpersonatorID())
	assert.Empty(t, permissions.Actor(nil).ImpersonatorID())
}
