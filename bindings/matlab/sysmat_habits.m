classdef sysmat_habits
    %SYSMAT_HABITS What toolboxes call on a sparse matrix, for the class SYSMAT.
    %   Most of these need the weights themselves. They unfold the matrix with SPARSE, and give what
    %   that sparse matrix would. NORMEST, NORM(A, 2), SUM and MEAN need only products.
    methods
        % ---- Its kind and size ----

        function answer = isnumeric(~)
            % Toolboxes such as AIR Tools ask this before they index a matrix.
            answer = true;
        end

        function answer = isfloat(~)
            answer = true;
        end

        function answer = isreal(~)
            answer = true;
        end

        function answer = issparse(~)
            answer = true;
        end

        function answer = isscalar(A)
            answer = all(size(A) == 1);
        end

        function answer = isvector(A)
            answer = any(size(A) == 1);
        end

        function answer = issquare(A)
            answer = size(A, 1) == size(A, 2);
        end

        function count = rows(A)
            count = size(A, 1);
        end

        function count = columns(A)
            count = size(A, 2);
        end

        function count = length(A)
            count = max(size(A));
        end

        function answer = isequal(A, varargin)
            % IR Tools compares its matrix with a word, for which nothing is unfolded.
            answer = true;
            for i = 1:numel(varargin)
                answer = answer && isequal(size(A), size(varargin{i})) && ...
                         unfolded(@isequal, A, varargin{i});
            end
        end

        % ---- By products alone ----

        function s = sum(A, dimension)
            if nargin < 2
                dimension = 1 + (size(A, 1) == 1);
            end
            if isequal(dimension, 1)
                s = (A' * ones(size(A, 1), 1))';
            elseif isequal(dimension, 2)
                s = A * ones(size(A, 2), 1);
            elseif strcmp(dimension, 'all')
                s = sum(sum(A, 2));
            else
                s = sum(sparse(A), dimension);
            end
        end

        function m = mean(A, varargin)
            m = sum(A, varargin{:});
            m = m * (numel(m) / size(A, 1) / size(A, 2));
        end

        function [estimate, count] = normest(A, tolerance)
            %NORMEST The greatest singular value, by Golub-Kahan steps, and how many those took.
            if nargin < 2
                tolerance = 1e-6;
            end
            % A start with no pattern, which leaves the caller's random numbers alone.
            v = 1 + sin((1:size(A, 2))' .^ 2);
            v = v / norm(v);
            u = zeros(size(A, 1), 1);
            [estimate, beta, bidiagonal] = deal(0, 0, []);
            for count = 1:300
                u = A * v - beta * u;
                alpha = norm(u);
                u = u / max(alpha, realmin);
                v = A' * u - alpha * v;
                beta = norm(v);
                v = v / max(beta, realmin);
                bidiagonal(count, count:count + 1) = [alpha, beta]; %#ok<AGROW>
                [last, estimate] = deal(estimate, norm(bidiagonal));
                if estimate - last <= tolerance * estimate / 10 || beta <= 1e-6 * estimate
                    return
                end
            end
        end

        function value = norm(A, kind)
            if nargin < 2
                kind = 2;
            end
            if isequal(kind, 2)
                value = normest(A, 1e-8);
            else
                value = norm(sparse(A), kind);
            end
        end

        function A = real(A)
        end

        function A = conj(A)
        end

        function A = uplus(A)
        end

        % ---- On the unfolded matrix ----

        function S = double(A)
            S = sparse(A);
        end

        function M = full(A)
            M = full(sparse(A));
        end

        function S = imag(A)
            S = sparse(size(A, 1), size(A, 2));
        end

        function S = abs(A)
            S = abs(sparse(A));
        end

        function S = sign(A)
            S = sign(sparse(A));
        end

        function S = sqrt(A)
            S = sqrt(sparse(A));
        end

        function S = spones(A)
            S = spones(sparse(A));
        end

        function S = logical(A)
            S = sparse(A) ~= 0;
        end

        function S = isnan(A)
            S = isnan(sparse(A));
        end

        function S = isinf(A)
            S = isinf(sparse(A));
        end

        function values = nonzeros(A)
            values = nonzeros(sparse(A));
        end

        function S = power(A, B)
            S = unfolded(@power, A, B);
        end

        function S = eq(A, B)
            S = unfolded(@eq, A, B);
        end

        function S = ne(A, B)
            S = unfolded(@ne, A, B);
        end

        function S = lt(A, B)
            S = unfolded(@lt, A, B);
        end

        function S = le(A, B)
            S = unfolded(@le, A, B);
        end

        function S = gt(A, B)
            S = unfolded(@gt, A, B);
        end

        function S = ge(A, B)
            S = unfolded(@ge, A, B);
        end

        function S = any(varargin)
            S = unfolded(@any, varargin{:});
        end

        function S = all(varargin)
            S = unfolded(@all, varargin{:});
        end

        function S = sumsq(varargin)
            S = unfolded(@sumsq, varargin{:});
        end

        function S = diag(varargin)
            S = unfolded(@diag, varargin{:});
        end

        function value = trace(A)
            value = trace(sparse(A));
        end

        function S = tril(varargin)
            S = unfolded(@tril, varargin{:});
        end

        function S = triu(varargin)
            S = unfolded(@triu, varargin{:});
        end

        function S = reshape(varargin)
            S = unfolded(@reshape, varargin{:});
        end

        function S = kron(varargin)
            S = unfolded(@kron, varargin{:});
        end

        function S = blkdiag(varargin)
            S = unfolded(@blkdiag, varargin{:});
        end

        function spy(varargin)
            varargin{1} = sparse(varargin{1});
            spy(varargin{:});
        end

        function varargout = find(varargin)
            [varargout{1:max(nargout, 1)}] = unfolded(@find, varargin{:});
        end

        function varargout = max(varargin)
            [varargout{1:max(nargout, 1)}] = unfolded(@max, varargin{:});
        end

        function varargout = min(varargin)
            [varargout{1:max(nargout, 1)}] = unfolded(@min, varargin{:});
        end

        function varargout = svds(varargin)
            [varargout{1:max(nargout, 1)}] = unfolded(@svds, varargin{:});
        end

        function varargout = eigs(varargin)
            [varargout{1:max(nargout, 1)}] = unfolded(@eigs, varargin{:});
        end

        function A = subsasgn(~, ~, ~) %#ok<STOUT>
            error('sysmat:usage', 'a sysmat cannot be changed; change S = sparse(A), and take sysmat(S)');
        end
    end
end

function varargout = unfolded(action, varargin)
for i = 1:numel(varargin)
    if isa(varargin{i}, 'sysmat')
        varargin{i} = sparse(varargin{i});
    end
end
[varargout{1:max(nargout, 1)}] = action(varargin{:});
end
