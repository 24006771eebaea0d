package roles_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/roles"
)

var sizes = []int{100, 1000, 10_000}

func BenchmarkCompleteActorWithManyRoles(b *testing.B) {
	for _, size := range sizes {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			w := newWorld(b)
			for n := range size {
				w.role(fmt.Sprint("role", n), "ann", forever)
			}
			for b.Loop() {
				completed, err := w.CompleteActor(ctx, permissions.Actor{"id": "ann"})
				require.NoError(b, err)
				require.Len(b, completed["roles"], size)
			}
		})
	}
}

func BenchmarkAssignARoleWithManyCapabilities(b *testing.B) {
	for _, size := range sizes {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			w := newWorld(b)
			w.role("large", "ann", forever, "write auth/users/{...}")
			for n := range size {
				w.grant(roles.Role("large"), fmt.Sprint("read topics/", n))
			}
			for b.Loop() {
				require.NoError(b, w.as("ann").Assign(ctx, "bo", "large", forever))
			}
		})
	}
}
